"""No class is lost, whether to the votes, to an audit or to the class balance of rules."""

import numpy as np
import pandas as pd
import pytest
from helpers import exported, read_cells
from sklearn.metrics import f1_score

from crowdgain import CrowdModel
from crowdgain.models.simulation import blobs, long_table
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.notes.display import as_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 2000


def judges(n_judges, rng, false_alarms=0.08):
    """Most of what they all call toxic is civil, and yet they find two fifths of what is not."""
    truth = (rng.random(N) < 0.12).astype(int)
    looks = rng.random(N) < np.where(truth, 0.4, false_alarms)
    columns = [looks ^ (rng.random(N) < 0.01 * (n_judges > 1)) for _ in range(n_judges)]
    return long_table([column.astype(int) for column in columns]), pd.Series(truth)


def filled(model, truth, seed=0, n=100):
    sheet = model.audit(n, seed)
    return sheet.assign(label=truth[sheet["item"]].to_numpy())


@pytest.mark.parametrize("n_judges", [1, 5])
def test_an_audit_costs_the_rare_class_nothing_and_the_probabilities_stay_honest(n_judges, rng):
    votes, truth = judges(n_judges, rng)
    first = CrowdModel().fit(votes)
    n_not_likeliest, shares = 0, []
    for seed in range(5):
        sheet = filled(first, truth, seed)
        second = CrowdModel().fit(votes, gold=sheet)
        others = truth.drop(sheet["item"])
        before, after = (model.labels_[others.index] for model in (first, second))
        assert f1_score(others, after) > f1_score(others, before) - 0.03
        shares.append(second.posterior_[1].mean())
        macro_f1 = f1_score(others, after, average="macro")
        assert second.macro_f1_.low < macro_f1 < second.macro_f1_.high
        n_not_likeliest += (second.labels_ != second.posterior_.idxmax(axis=1)).sum()
    assert n_not_likeliest > 200
    assert np.mean(shares) == pytest.approx(truth.mean(), abs=0.05)


def test_an_audit_does_not_take_a_rare_tag_away(rng):
    votes, truth = judges(1, rng, false_alarms=0.2)
    tags = pd.Series([["text"], ["text", "toxic"]])
    votes = pd.concat(votes.assign(worker=name, label=tags[votes["label"]].array) for name in "ab")
    first = CrowdModel(task="multilabel").fit(votes)
    sheet = filled(first, truth.map(tags), n=300)
    second = CrowdModel(task="multilabel").fit(votes, gold=sheet)
    others = truth.drop(sheet["item"])
    before, after = (model.labels_[others.index].map(len) - 1 for model in (first, second))
    assert (second.posterior_["toxic"].drop(sheet["item"]) < 0.5).all()
    assert f1_score(others, after) > f1_score(others, before) - 0.03
    assert f1_score(truth, first.labels_[truth.index].map(len) - 1) > 0.23  # there was some to lose


@pytest.mark.parametrize("prior", [None, [0.98, 0.02]])
def test_a_rare_class_that_wins_no_majority_gets_half_of_its_share(prior, rng):
    is_rare = np.arange(3000) < 70
    rates = np.where(is_rare[:, None], [0.6, *[0.1] * 4], [0.002, *[0.01] * 4])
    model = CrowdModel(prior=prior).fit((rng.random((3000, 5)) < rates).astype(int))
    found = model.labels_ == 1
    assert found.sum() >= 0.45 * model.posterior_[1].sum()
    assert is_rare[found].mean() > 0.8


def test_a_class_that_nobody_voted_for_gets_no_label(rng):
    votes, _ = judges(5, rng)
    assert set(CrowdModel(classes=[0, 1, 2]).fit_predict(votes)) == {0, 1}


def test_every_output_has_the_same_labels_and_says_how_the_rare_class_fares(rng, tmp_path):
    votes, truth = judges(1, rng)
    sheet = filled(CrowdModel().fit(votes), truth)
    config = Config(export={"formats": ["jsonl"]})
    results = exported(tmp_path, config, votes=votes, gold=sheet, truth=truth).results
    table = pd.read_parquet(tmp_path / "labels.parquet").astype({"item": int}).set_index("item")
    others = table.drop(sheet["item"])
    rare = others[others["label"] == "1"]
    assert len(rare) > 150
    assert rare["confidence"].equals(rare["p_1"]) and (rare["p_1"] < 0.5).all()
    predicted = CrowdModel.load(tmp_path / "model").predict(votes=votes)
    assert predicted[others.index].astype(str).tolist() == others["label"].tolist()
    weights = pd.read_json(tmp_path / "labels.jsonl", lines=True).set_index("item")["weight"]
    assert (weights[rare.index] > 0.1).all()

    metrics = results.metrics
    true = truth[others.index].astype(str)
    assert metrics["macro_f1"] == pytest.approx(f1_score(true, others["label"], average="macro"))
    assert metrics["accuracy"] == pytest.approx((true == others["label"]).mean())
    assert metrics["largest_class_accuracy"] == pytest.approx((true == "0").mean())
    summary = as_text(summary_lines(results))
    assert f"macro-F1 {metrics['macro_f1']:.3f}" in summary
    assert "the macro-F1 is" in summary and "always answering the largest class" in summary
    assert "macro-F1 is" in gate_failures(metrics, Gate(min_accuracy=0.8, min_macro_f1=0.8))[0]

    changed = read_cells(tmp_path / "labels.csv")
    changed.loc[rare.index[0], "label"] = "0"
    gold = CrowdModel().fit(votes, gold=changed).posterior_.max(axis=1) == 1
    assert list(gold.index[gold]) == [rare.index[0]]


def rules_for_a_rare_class(seed):
    """Three rules for a class of 8%, which mostly misfire, and three for the other."""
    rng = np.random.default_rng(seed)
    truth = (rng.random(3000) < 0.08).astype(int)
    rates = [(1, 0.45, 0.1), (1, 0.35, 0.08), (1, 0.5, 0.12), *[(0, 0.4, 0.1)] * 3]
    fires = [(c, rng.random(3000) < np.where(truth == c, on, off)) for c, on, off in rates]
    return np.column_stack([np.where(mask, c, -1) for c, mask in fires]), truth, rng


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_features", [False, True])
def test_rules_for_a_rare_class_do_no_worse_than_majority_vote(has_features, seed):
    matrix, truth, rng = rules_for_a_rare_class(seed)
    items = blobs(truth, 2, 10, 1.3, rng) if has_features else None
    model = CrowdModel().fit(matrix, items)
    lead = np.sign((matrix == truth[:, None]).sum(1) - (matrix == 1 - truth[:, None]).sum(1))
    is_covered = (matrix >= 0).any(1)
    is_right = model.labels_.to_numpy() == truth
    assert is_right[is_covered].mean() > ((1 + lead[is_covered]) / 2).mean() - 0.02
    assert model.posterior_.max(axis=1).mean() < is_right.mean() + 0.1


def test_a_label_that_rests_on_the_balance_of_rules_has_next_to_no_weight(tmp_path):
    matrix, _, _ = rules_for_a_rare_class(0)
    exported(tmp_path, Config(export={"formats": ["jsonl"]}), votes=matrix)
    rows = pd.read_json(tmp_path / "labels.jsonl", lines=True)
    rare, even = (CrowdModel(prior=[1 - p, p]).fit_predict(matrix) for p in (0.08, 0.5))
    flips = (rare != even).to_numpy()
    assert flips.sum() > 100
    assert rows["weight"][flips].mean() < 0.05 < 0.5 < rows["weight"].max()
    stored = CrowdModel.load(tmp_path / "model").predict_proba(votes=matrix)
    np.testing.assert_allclose(stored.max(axis=1), rows["confidence"], atol=1e-5)
