"""The files of a run."""

import json

import datasets
import numpy as np
import pandas as pd
from helpers import exported, pets

from crowdgain.tasks.config import Config
from crowdgain.tasks.export.outputs import planned_files


def test_users_text_stays_text(tmp_path):
    votes, _, _ = pets()
    formula, markup = "=SUM(A1)", "<script>alert(1)</script>"
    votes = votes.replace({"cat": formula, "dog": "-1", "w0": markup, "w1": "@w(1)", "i0": "+i|A"})
    exported(tmp_path, Config(export={"formats": "jsonl"}), votes=votes)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<script") == 1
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
    assert json.loads((tmp_path / "labels.jsonl").read_text().split("\n")[0])["item"] == "+i|A"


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


def test_every_file_was_planned(tmp_path):
    config = Config(objective="majority", export={"formats": ["jsonl", "huggingface"]})
    exported(tmp_path, config, votes=pets()[0], gold={"i0": "cat"})
    planned = planned_files(config)
    assert all((tmp_path / name).is_file() for name in planned)
    assert {path.name for path in tmp_path.iterdir()} == {name.split("/")[0] for name in planned}
