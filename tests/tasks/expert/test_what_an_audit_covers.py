"""An audit speaks for the items that it was drawn from, and an answer for what was shown."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, exported, ingested, pets, published, read_cells

from crowdgain import CrowdModel, InputError
from crowdgain.cli import main
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes.display import as_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def batch(name, share, seed):
    rng = np.random.default_rng(seed)
    truth = (rng.random(1000) < share).astype(int)
    votes = long_table([noisy(truth, 0.72, 2, rng) for _ in range(3)])
    ids = pd.Index([f"{number}{name}" for number in range(1000)])
    return votes.assign(item=ids[votes["item"]]), pd.Series(truth, ids)


def filled(sheet, truth):
    return sheet.assign(label=truth[sheet["item"]].to_numpy())


def old_sheet(truth, n):
    """As earlier releases drew one: every item was equally likely, and there was no key."""
    sheet = truth.sample(n, random_state=0).rename("label").rename_axis("item").reset_index()
    own = {"audit_probability": n / len(truth), "audit_pool": len(truth)}
    return sheet.assign(audit_id="id:" + sheet["item"].astype(str), **own)


(FIRST, FIRST_TRUTH), (LATER, LATER_TRUTH) = batch("a", 0.1, 0), batch("b", 0.5, 1)
TRUTH = pd.concat([FIRST_TRUTH, LATER_TRUTH])
BOTH = pd.concat([FIRST, LATER])
SHUFFLED = BOTH.sample(frac=1, random_state=0)


@pytest.fixture
def sheet():
    return filled(CrowdModel().fit(FIRST).audit(100), TRUTH)


def right(model, truth):
    return (model.labels_[truth.index] == truth).mean()


@pytest.mark.parametrize(
    ("votes", "known_by"),
    [
        (SHUFFLED, "home"),
        (BOTH[600:], "home"),  # the oldest items are gone too
        (BOTH, "key"),
        (pd.concat([LATER, FIRST]), "key"),
        (BOTH, "size"),
    ],
)
def test_a_later_batch_is_labelled_as_without_the_audit(
    votes, known_by, sheet, tmp_path, monkeypatch
):
    if known_by != "home":
        monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path))
    gold = old_sheet(FIRST_TRUTH, 100) if known_by == "size" else sheet
    plain, audited = CrowdModel().fit(votes), CrowdModel().fit(votes, gold=gold)
    later = LATER_TRUTH.index
    pd.testing.assert_frame_equal(audited.posterior_.loc[later], plain.posterior_.loc[later])
    assert audited.labels_[later].equals(plain.labels_[later])
    pd.testing.assert_frame_equal(*(model.predict_proba(votes=LATER) for model in (audited, plain)))
    pool = FIRST_TRUTH[FIRST_TRUTH.index.isin(votes["item"])].drop(gold["item"], errors="ignore")
    assert accuracy(audited.posterior_, pool) > accuracy(plain.posterior_, pool) + 0.03
    assert audited.accuracy_.low < right(audited, pool) < audited.accuracy_.high


def test_a_pool_that_cannot_be_found_gives_no_estimate(sheet, tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path))
    model = CrowdModel().fit(SHUFFLED, gold=sheet)
    assert model.accuracy_ is None
    assert "no telling which of the present items" in model.warnings_[0]
    assert right(model, LATER_TRUTH) >= right(CrowdModel().fit(SHUFFLED), LATER_TRUTH)


def test_the_gate_trusts_an_audit_only_for_its_pool_until_another_covers_the_rest(sheet, tmp_path):
    def judged(gold):
        results = exported(tmp_path, Config(), votes=BOTH, gold=gold).results
        return results, gate_failures(results.metrics, Gate(min_accuracy=0.7))

    results, (failure,) = judged(sheet)
    assert results.metrics["audited_accuracy"] > 0.8
    assert "does not cover 1,000 items" in failure
    assert results.thresholds[0].n_items == 900
    assert "accuracy of 900 of the other labels" in as_text(summary_lines(results))
    second = filled(CrowdModel().fit(BOTH, gold=sheet).audit(100), TRUTH)
    results, failures = judged([sheet, second])
    assert (failures, results.metrics["n_outside_audit"]) == ([], 0)


def test_items_that_had_two_chances_to_be_drawn_count_for_less():
    """Three in four of the answers are on the first batch, whose class 1 is far rarer."""
    first, shares = CrowdModel().fit(FIRST), []
    for seed in range(6):
        sheet = filled(first.audit(100, seed), TRUTH)
        second = filled(CrowdModel().fit(BOTH, gold=sheet).audit(100, seed), TRUTH)
        shares.append(CrowdModel().fit(BOTH, gold=[sheet, second]).class_report()["share"][1])
    assert np.mean(shares) == pytest.approx(TRUTH.mean(), abs=0.05)


@pytest.fixture
def hard_job(rng):
    """All the workers share a coin toss on the hard 30% of the items."""
    truth, is_hard = rng.integers(2, size=3000), rng.random(3000) < 0.3
    seen = np.where(is_hard, rng.integers(2, size=3000), truth)
    votes = long_table([noisy(seen, 0.88, 2, rng) for _ in range(3)])
    sheet = filled(CrowdModel().fit(votes).audit(200), pd.Series(truth))
    return votes, pd.Series(truth), sheet, is_hard


@pytest.mark.parametrize("way", ["blank", "deleted", "a word", "sorted", "an old sheet"])
def test_skipped_rows_are_unknown(way, hard_job):
    votes, truth, sheet, is_hard = hard_job
    sheet = old_sheet(truth, 200) if way == "an old sheet" else sheet
    is_hard = is_hard[sheet["item"]]
    blank = sheet.assign(label=sheet["label"].mask(is_hard))
    gold = {
        "blank": blank,
        "deleted": sheet[~is_hard],
        "a word": sheet.assign(label=sheet["label"].astype(str).mask(is_hard, "Not sure")),
        "sorted": blank.sort_values("label"),
        "an old sheet": sheet[~is_hard],
    }[way]
    model = CrowdModel().fit(votes, gold=gold)
    actual = right(model, truth.drop(sheet["item"][~is_hard]))
    assert model.accuracy_.low < actual < model.accuracy_.high
    assert model.accuracy_.value == pytest.approx(actual, abs=0.06)
    assert model.posterior_.max(axis=1).mean() == pytest.approx(actual, abs=0.06)


def test_to_stop_early_skips_nothing(hard_job):
    votes, _, sheet, _ = hard_job
    blank = sheet.assign(label=sheet["label"][:80])
    first, second = (CrowdModel().fit(votes, gold=gold).accuracy_ for gold in (blank, sheet[:80]))
    assert first == second
    (drawn,) = ingested(votes=votes, gold=blank).audit
    assert (len(drawn.answered), len(drawn.skipped)) == (80, 0)


def test_to_skip_one_class_does_not_cost_it(hard_job):
    votes, truth, sheet, _ = hard_job
    gold = sheet[(sheet["label"] == 0) | (sheet.index % 2 == 0)]
    others = truth.drop(sheet["item"])
    plain, audited = CrowdModel().fit(votes), CrowdModel().fit(votes, gold=gold)
    assert right(audited, others[others == 1]) > right(plain, others[others == 1]) - 0.02


@pytest.fixture
def numbered(rng):
    truth = rng.integers(2, size=300)
    matrix = np.column_stack([noisy(truth, 0.75, 2, rng) for _ in range(3)])
    texts = pd.DataFrame({"text": [f"the note with the number {n}" for n in range(300)]})
    return matrix, texts, pd.Series(truth)


@pytest.mark.parametrize("content", ["text", "numbers", "nothing"])
@pytest.mark.parametrize("sheet_is", ["gold", "votes"])
def test_a_sheet_does_not_land_on_rows_that_moved(sheet_is, content, numbered, rng):
    matrix, texts, truth = numbered
    items = {"text": texts, "numbers": pd.DataFrame({"x": rng.normal(size=300)})}.get(content)
    model = CrowdModel("majority").fit(matrix, items)
    sheet = filled(model.audit(40) if sheet_is == "gold" else model.next_round(40), truth)

    def fit(rows):
        own = None if items is None else items.iloc[rows].reset_index(drop=True)
        if sheet_is == "gold":
            return model.fit(matrix[rows], own, sheet)
        return model.fit([matrix[rows], sheet], own)

    for rows in (np.arange(1, 300), np.append(7, np.arange(300))):
        with pytest.raises(InputError, match="known by their row number"):
            fit(rows)
    assert len(fit(np.append(np.arange(300), 7)).labels_) == 301


def test_a_rule_may_be_edited_after_an_audit_of_numbered_rows(numbered):
    matrix, _, truth = numbered
    sheet = filled(CrowdModel().fit(matrix).audit(40), truth)
    assert CrowdModel().fit(np.column_stack([matrix[:, 1:], truth]), gold=sheet).accuracy_


@pytest.mark.parametrize("columns", [[], ["audit_key"]], ids=["a new sheet", "an old one"])
def test_an_id_that_now_has_other_content_is_refused_and_other_changes_are_not(columns, tmp_path):
    votes, _, truth = pets()
    items = pd.DataFrame({"item": truth.index, "text": "café & tea, no. " + truth.index})
    for name, table in (("votes", votes), ("items", items)):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    config = Config(votes=str(tmp_path / "votes.csv"), items=str(tmp_path / "items.csv"))
    published(tmp_path / "out", config)
    main(["audit", str(tmp_path / "out"), "--n", "20", "--out", str(tmp_path / "audit.csv")])
    sheet = filled(read_cells(tmp_path / "audit.csv"), truth).drop(columns=columns)

    garbled = sheet.assign(text=sheet["text"].str.replace("é", "Ã©"))
    assert len(ingested(config, gold=garbled).gold) == 20
    assert len(ingested(config, gold=sheet, items=items.assign(size=range(0, 480, 2))).gold) == 20
    is_third = items["item"] == sheet["item"][2]
    replaced = items.assign(text=items["text"].mask(is_third, "café & cake, no. 1"))
    with pytest.raises(InputError, match=r"row 2: the sheet shows 'café & tea.*clear the label"):
        ingested(config, gold=sheet, items=replaced)
    sheet.loc[2, "label"] = ""
    assert len(ingested(config, gold=sheet, items=replaced).gold) == 19
