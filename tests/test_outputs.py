"""The review, the report and the files, without any server."""

import json

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import pets

from crowdgain.models.aggregators.agreement import krippendorff_alpha
from crowdgain.models.simulation import long_table, noisy
from crowdgain.models.votes import Votes
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate import scores
from crowdgain.tasks.export import export
from crowdgain.tasks.gate import gate_failures
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.results import gather_results
from crowdgain.tasks.train import History, settings_of, train_model


def exported(folder, config, **data):
    inputs, history = ingest(config, **data), History()
    encoded = encode(inputs, config.model, folder)
    trained = train_model(encoded, settings_of(config), history)
    results = gather_results(inputs, encoded, trained, history.gains, folder)
    export(results, config, folder, {})
    return results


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


def test_users_text_stays_text(tmp_path):
    votes, _, _ = pets()
    formula, markup = "=SUM(A1)", "<script>alert(1)</script>"
    votes = votes.replace({"cat": formula, "dog": "-1", "w0": markup, "w1": "@w", "i0": "+i"})
    exported(tmp_path, Config(export={"formats": "jsonl"}), votes=votes)
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in page.replace("http-equiv", "")
    for name in ("labels", "workers", "review"):
        cells = pd.read_csv(tmp_path / f"{name}.csv", dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+@]").any()
    assert set(pd.read_csv(tmp_path / "labels.csv", dtype=str)["label"]) == {
        f"'{formula}",
        "-1",
        "owl",
    }
    assert formula in set(pd.read_parquet(tmp_path / "labels.parquet")["label"])
    assert json.loads((tmp_path / "labels.jsonl").read_text().split("\n")[0])["item"] == "+i"


def test_the_data_set_has_the_items_columns_in_input_order(tmp_path):
    votes, items, _ = pets()
    items = items[::-1].assign(weight=1.5)
    items.to_csv(tmp_path / "items.csv", index=False)
    exported(
        tmp_path,
        Config(export={"formats": ["huggingface"], "min_confidence": 0.8}),
        votes=votes,
        items=tmp_path / "items.csv",
    )
    dataset = datasets.load_from_disk(tmp_path / "dataset")
    labels = pd.read_parquet(tmp_path / "labels.parquet")
    sure, rows = labels[labels["confidence"] >= 0.8], dataset[:]
    assert labels["item"].tolist() == items["item"].tolist()
    assert rows["item"] == sure["item"].tolist() != labels["item"].tolist()
    assert dataset.features["label"].int2str(rows["label"]) == sure["label"].tolist()
    np.testing.assert_allclose(rows["soft_label"], sure[["p_cat", "p_dog", "p_owl"]])
    assert rows["x0"] == items.set_index("item").loc[rows["item"], "x0"].tolist()
    assert {"weight", "input_weight"} < set(rows)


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
