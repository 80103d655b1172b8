"""Scores, workers, the review queue and the gate."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import exported, pets, thin_crowd, votes_of
from sklearn.metrics import cohen_kappa_score

from crowdgain import CrowdModel
from crowdgain.models.simulation import long_table, noisy
from crowdgain.models.sources.agreement import cohen_kappas
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.kinds.single.scores import scores


def test_cohens_kappa_is_scikit_learns_on_the_shared_items(rng):
    truth = rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    matrix = np.stack([noisy(truth, right, 3, rng) for right in (0.9, 0.7, 0.5)], 1)
    matrix[:100, 0] = matrix[truth == 2, 1] = -1
    found = list(zip(*cohen_kappas(votes_of(torch.from_numpy(matrix), 3)), strict=True))
    assert len(found) == 3
    for a, b, shared, kappa in found:
        both = matrix[(matrix[:, [a, b]] >= 0).all(1)]
        assert (shared, kappa) == pytest.approx(
            (len(both), cohen_kappa_score(both[:, a], both[:, b]))
        )


def test_guessers_are_found_from_few_votes_and_the_fewest_are_not_judged(rng):
    votes, guesses = thin_crowd(rng)
    workers = CrowdModel().fit(votes).workers_.set_index("worker").sort_index()
    flagged, guesses = workers["flag"] == "likely spammer", guesses[workers.index]
    assert flagged[guesses].mean() > 0.85
    assert guesses[flagged].mean() > 0.95
    assert not flagged[workers["n_votes"] <= 2].any()
    assert workers["judged"][workers["n_votes"] >= 10].mean() > 0.95


def test_a_worker_whom_nobody_checks_is_not_judged(rng):
    truth = rng.integers(3, size=300)
    first = np.arange(300) < 200
    sources = [np.where(first, noisy(truth, 0.8, 3, rng), -1) for _ in range(3)]
    workers = CrowdModel().fit(long_table([*sources, np.where(first, -1, truth)])).workers_
    assert workers.set_index("worker")["judged"].to_dict() == {"w0": 1, "w1": 1, "w2": 1, "w3": 0}


def test_ties_and_unknown_classes_are_scored_as_documented():
    posterior = torch.tensor([[0.5, 0.5], [1.0, 0.0], [0.75, 0.25]])
    right, brier = scores(posterior, torch.tensor([0, 0, 1]), torch.tensor([0, 2, 1]))
    assert (right.tolist(), brier.tolist()) == ([0.5, 0, 1], [0.5, 2, 1.125])


def test_spammers_and_copies_are_flagged(tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=600)
    honest = [noisy(truth, 0.75, 3, rng) for _ in range(5)]
    half = np.where(np.arange(600) < 300, noisy(truth, 0.9, 3, rng), -1)
    exported(
        tmp_path,
        Config(),
        votes=long_table([*honest, honest[0], rng.integers(3, size=600), 0 * truth, half]),
    )
    workers = pd.read_parquet(tmp_path / "workers.parquet").set_index("worker")
    assert workers.loc[workers["flag"] != "", "flag"].to_dict() == {
        "w5": "likely copy",
        "w6": "likely spammer",
        "w7": "likely spammer",
    }
    assert workers.loc["w5", "copy_of"] == "w0"
    assert workers.loc["w8", ["coverage", "overlap", "accuracy"]].tolist() == pytest.approx(
        [0.5, 0.5, 0.9], abs=0.04
    )
    assert np.stack(workers.loc["w7", "confusion"]).sum(0).tolist() == pytest.approx(
        [600, 0, 0], abs=0.01
    )


def test_the_queue_has_every_overruled_item(tmp_path):
    votes, items, _ = pets()
    exported(tmp_path, Config(), votes=votes, items=items)
    counts = pd.crosstab(votes["item"], votes["label"])
    labels = pd.read_parquet(tmp_path / "labels.parquet")
    overruled = {
        row.item
        for row in labels.itertuples()
        if counts.loc[row.item, row.label] < counts.loc[row.item].max()
    }
    queue = pd.read_csv(tmp_path / "review.csv")
    assert set(queue.loc[queue["reason"] == "overruled", "item"]) == overruled != set()
    assert queue["priority"].is_monotonic_decreasing
    first = queue.iloc[0]
    own = votes[votes["item"] == first["item"]].sort_values("worker")
    assert first["votes"] == "; ".join(own["worker"] + ": " + own["label"])
    assert first["x0"] == items.set_index("item").loc[first["item"], "x0"]


@pytest.mark.parametrize("task", ["single", "ordinal", "multilabel"])
def test_a_tie_has_no_majority(task, tmp_path):
    votes = pets(votes_an_item=2)[0]
    config = Config(task=task, classes=["cat", "dog", "owl"])
    exported(tmp_path, config, votes=votes)
    queue = pd.read_csv(tmp_path / "review.csv", index_col="item", keep_default_na=False)
    cast = votes.groupby("item")["label"]
    majority = cast.first().where(cast.nunique() == 1, "")
    assert queue["majority"].to_dict() == majority[queue.index].to_dict()
    assert "" in set(queue["majority"])


@pytest.mark.parametrize("n_items", [100, 5000])
@pytest.mark.parametrize("shares", [[0.25] * 4, [0.55, 0.25, 0.1, 0.1]])
def test_a_confused_pair_is_named_only_if_it_stands_out(n_items, shares, rng, tmp_path):
    truth = rng.choice(4, n_items, p=shares)
    sources = [noisy(truth, 0.85, 4, rng) for _ in range(7)]

    def report():
        exported(tmp_path, Config(objective="majority"), votes=long_table(sources))
        return (tmp_path / "report.html").read_text()

    assert "No pair stands out" in report()
    sources[0] = sources[1] = np.where(truth == 1, 3, sources[0])
    assert "we label <b>1</b> gets a vote for <b>3</b> clearly more often" in report()


def test_the_queue_tells_a_wrong_majority_from_an_ambiguous_item(rng, tmp_path):
    truth = rng.integers(3, size=900)
    matrix = np.stack([noisy(truth, right, 3, rng) for right in [0.95] * 6 + [0.4] * 4], 1)
    matrix[:3] = [
        [0, 0, -1, -1, -1, -1, 1, 1, 1, -1],  # the poor outvote the good
        [0, 0, 0, 1, 1, 1, 0, 0, 1, 1],  # everyone is split
        [-1, -1, -1, -1, -1, -1, 2, -1, -1, -1],  # one poor vote
    ]
    queue = CrowdModel().fit(matrix).review_queue().set_index("item")
    assert queue["finding"][[0, 1, 2]].tolist() == ["majority wrong", "ambiguous", "may be wrong"]
    interval = queue.loc[1, ["agreement_low", "agreement", "agreement_high"]].tolist()
    assert interval == pytest.approx([0.2366, 0.5, 0.7634], abs=1e-4)
    exported(tmp_path, Config(), votes=matrix)
    assert pd.read_csv(tmp_path / "review.csv")["finding"].tolist() == queue["finding"].tolist()


def test_the_gate():
    metrics = {
        "n_labels_before": 100,
        "n_labels_changed": 15,
        "n_items_removed": 0,
        "accuracy": 0.8,
    }
    assert gate_failures(metrics, Gate()) == gate_failures({}, Gate()) == []
    assert "25.0%" in gate_failures(metrics | {"n_items_removed": 10}, Gate())[0]
    assert "under min_accuracy" in gate_failures(metrics, Gate(min_accuracy=0.9))[0]
    assert "no truth" in gate_failures({}, Gate(min_accuracy=0.9))[0]
