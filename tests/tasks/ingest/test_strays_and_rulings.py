"""An answer that is no class moves no other item, and an adjudicator's answer is gold."""

import numpy as np
import pandas as pd
import pytest
from helpers import ingested, pets

from crowdgain import CrowdModel, InputError
from crowdgain.models.simulation import noisy
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VOTES, _, TRUTH = pets(600)


def plus(label, items, worker="new"):
    return pd.concat([VOTES, pd.DataFrame({"item": items, "worker": worker, "label": label})])


@pytest.mark.parametrize(
    ("label", "n"), [("skip", 1), ("bat", 1), ("7", 1), ("dunno", 12), ("Not sure", 120)]
)
def test_a_stray_answer_changes_nothing_and_is_accounted_for(label, n):
    votes = plus(label, TRUTH.index[:n])
    model, without = CrowdModel().fit(votes), CrowdModel().fit(VOTES)
    pd.testing.assert_frame_equal(model.posterior_, without.posterior_)
    assert f"{label!r} are rare" in model.warnings_[0]
    assert ingested(votes=votes).notes.votes.dropped["answers that name no class"] == n
    assert model.predict(votes=votes).equals(without.labels_)


@pytest.mark.parametrize(
    ("votes", "options"),
    [
        (plus("bat", ["x", "x"], ["w0", "w1"]), {}),  # two agree on it
        (plus("bat", ["x", "y", "z"]), {}),  # nobody contradicts it
        (plus("bat", ["i0"]), {"classes": ["bat", "cat", "dog", "owl"]}),
        (plus("unsure", list("abcdef") * 2, ["w0"] * 6 + ["w1"] * 6), {}),
    ],
)
def test_a_rare_class_is_no_stray(votes, options):
    assert len(ingested(Config(**options), votes=votes).classes) == 4


def test_the_class_of_a_narrow_rule_that_never_wins_is_no_stray():
    rules = {
        "cats": TRUTH.where(TRUTH == "cat"),
        "dogs": TRUTH.where(TRUTH != "cat").replace("owl", "dog"),
    }
    votes = pd.DataFrame(rules).assign(owls=TRUTH[TRUTH == "owl"][:4]).reset_index()
    assert ingested(votes=votes).classes == ["cat", "dog", "owl"]


def next_sheet(votes, truth):
    sheet = CrowdModel().fit(votes).next_round(100)
    return sheet.assign(label=truth[sheet["item"]].to_numpy())


@pytest.mark.parametrize("role", ["votes", "gold"])
def test_a_sheet_brings_no_new_class(role):
    sheet = next_sheet(VOTES, TRUTH)

    def fit(word, **options):
        own = sheet.assign(label=sheet["label"].mask(sheet.index % 10 == 3, word))
        sources = {"votes": [VOTES, own]} if role == "votes" else {"votes": VOTES, "gold": own}
        return CrowdModel(**options).fit(**sources).posterior_

    pd.testing.assert_frame_equal(fit("SKIP"), fit(""))
    with pytest.raises(InputError, match=r"row 3: 'bat' is no class.*--classes"):
        fit("bat")
    assert "bat" in fit("bat", classes=["bat", "cat", "dog", "owl"])


def test_a_class_that_a_spreadsheet_saved_as_a_number():
    codes = {"cat": "01", "dog": "02", "owl": "+3"}
    votes = VOTES.replace({"label": codes})
    sheet = next_sheet(votes, TRUTH.map(codes))
    saved = sheet.assign(label=sheet["label"].astype(int))
    pd.testing.assert_frame_equal(
        *(CrowdModel().fit([votes, s]).posterior_ for s in (saved, sheet))
    )


@pytest.fixture
def team(rng):
    """Three workers' votes, the truth, and masks of their disputes and of their mistakes."""
    names, truth = np.array(["pos", "neg", "neu"]), rng.integers(3, size=600)
    table = pd.DataFrame({name: names[noisy(truth, 0.72, 3, rng)] for name in ("ann", "bo", "cy")})
    is_wrong = table.mode(axis=1)[0] != names[truth]
    return (
        table.rename_axis("id").reset_index(),
        pd.Series(names[truth]),
        table.nunique(axis=1) > 1,
        is_wrong,
    )


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("name", ["adjudicator", "Adjudicated", "adjudicated_label", "arbiter"])
def test_rulings_are_gold(name, layout, team):
    table, truth, _, is_wrong = team
    votes = table.assign(**{name: truth.where(is_wrong)})
    if layout == "long":
        votes = votes.melt("id", var_name="worker", value_name="label").dropna()
    model = CrowdModel().fit(votes)
    assert (model.labels_ == truth)[is_wrong].all()
    assert sorted(model.workers_["worker"]) == ["ann", "bo", "cy"]


@pytest.mark.parametrize(("name", "rules_on"), [("dee", "mistakes"), ("lead", "disputes")])
def test_a_source_that_may_be_an_adjudicator_is_a_question(name, rules_on, team):
    table, truth, is_disputed, is_wrong = team
    rows = is_wrong if rules_on == "mistakes" else is_disputed
    votes = table.assign(**{name: truth.where(rows)})
    with pytest.raises(InputError, match=f"--adjudicators {name}; if not, --adjudicators none"):
        CrowdModel().fit(votes)
    assert (CrowdModel(adjudicators=name).fit_predict(votes) == truth)[rows].all()
    assert name in set(CrowdModel(adjudicators="none").fit(votes).workers_["worker"])


def test_a_spammer_a_contrarian_and_a_tie_breaker_are_no_question(team, rng):
    table, truth, is_disputed, _ = team
    some = rng.random(600) < 0.3
    votes = table.assign(
        spammer=pd.Series(rng.permutation(truth.to_numpy())).where(some),
        contrarian=truth.map({"pos": "neg", "neg": "neu", "neu": "pos"}).where(some),
        fourth=truth.where(is_disputed),
    )
    assert ingested(votes=votes).gold is None
    third = table.assign(cy=table["cy"].where(table["ann"] != table["bo"]))
    assert ingested(votes=third).gold is None


@pytest.mark.parametrize("elsewhere", ["no", None])
def test_a_column_that_only_says_which_items_were_adjudicated_is_a_question(elsewhere, team):
    table = team[0].replace({"pos": "yes", "neg": "no", "neu": "no"})
    is_disputed = table.drop(columns="id").nunique(axis=1) > 1
    votes = table.assign(adjudicated=is_disputed.map({True: "yes", False: elsewhere}))
    with pytest.raises(InputError, match="only say which items got one"):
        ingested(votes=votes)
    assert ingested(Config(read={"adjudicators": "none"}), votes=votes).gold is None


def test_the_truth_and_an_ignored_column_are_no_rulings(team, tmp_path):
    table, truth, _, _ = team
    table.assign(adjudicated=truth).to_csv(path := tmp_path / "votes.csv", index=False)
    as_truth = ingested(Config(columns={"truth": "adjudicated"}), votes=path, truth=path)
    assert as_truth.gold is None and len(as_truth.truth) == 600
    assert ingested(Config(columns={"ignore": ["adjudicated"]}), votes=path).gold is None
