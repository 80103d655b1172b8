"""Scores, workers, the review queue and the gate."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import exported, pets

from crowdgain.models.aggregators.agreement import krippendorff_alpha
from crowdgain.models.simulation import long_table, noisy
from crowdgain.models.votes import Votes
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.evaluate.scores import scores


def test_krippendorffs_alpha_by_hand():
    # Within items 2 of 7 pairable votes meet disagreement; at random, 2 * 4 * 3 of 7 * 6 pairs do.
    votes = Votes.from_matrix(torch.tensor([[0, 0, 0], [1, 1, -1], [0, 1, -1], [1, -1, -1]]), 2)
    assert krippendorff_alpha(votes) == pytest.approx(1 - (2 / 7) / (24 / 42))


def test_ties_and_unknown_classes_are_scored_as_documented():
    right, brier = scores(torch.tensor([[0.5, 0.5], [1.0, 0.0]]), torch.tensor([0, 2]))
    assert (right.tolist(), brier.tolist()) == ([0.5, 0], [0.5, 2])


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
