"""The files of a run."""

import datetime
import decimal
import json
import uuid

import datasets
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import exported, pets

from crowdgain import CrowdModel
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


def test_gold_and_audited_rows_are_marked_and_make_a_fair_test_split(tmp_path):
    votes, _, truth = pets(2000)
    model = CrowdModel().fit(votes)
    sheet = model.audit(400)
    sheet["label"] = truth[sheet["item"]].array
    picked = truth.drop(sheet["item"])[:7].reset_index()
    config = Config(export={"formats": ["huggingface", "jsonl"]})
    exported(tmp_path, config, votes=votes, gold=[sheet, picked])
    rows = datasets.load_from_disk(tmp_path / "dataset").to_pandas().set_index("item")
    assert set(rows.index[rows["is_audited"]]) == set(sheet["item"])
    assert set(rows.index[rows["is_gold"] & ~rows["is_audited"]]) == set(picked["item"])
    stands_for = rows["audit_weight"][sheet["item"]]
    np.testing.assert_allclose(stands_for, 1 / sheet["audit_probability"], rtol=1e-3)
    assert stands_for.max() > 2 * stands_for.min()
    assert not rows["audit_weight"].drop(sheet["item"]).any()
    lines = pd.read_json(tmp_path / "labels.jsonl", lines=True)
    assert lines["is_audited"].tolist() == rows["is_audited"].tolist()


ID = uuid.UUID(int=7)
DAY = datetime.date(2024, 3, 1)
ODD_COLUMNS = {
    "uuid": (pa.array([ID.bytes], pa.uuid()), str(ID)),
    "period": (pd.Series([pd.Period("2024-03", "M")]), "2024-03"),
    "interval": (pd.Series([pd.Interval(1, 2)]), "(1, 2]"),
    "map": (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), None),
    "nested": (pa.StructArray.from_arrays([pa.array([ID.bytes], pa.uuid())], ["key"]), None),
    "decimal": (pa.array([decimal.Decimal("1.50")]), None),
    "date": (pa.array([DAY]), "2024-03-01"),
    "time": (pa.array([datetime.time(9)]), "09:00:00"),
    "duration": (pa.array([datetime.timedelta(1)]), None),
    "zoned": (pd.Series([pd.Timestamp(DAY, tz="Europe/Paris")]), None),
    "half": (pa.array([np.float16(1)]), None),
    "bytes": (pa.array([b"ab"], pa.binary(2)), None),
    "nothing": (pa.nulls(1), None),
    "json": (pa.array(['{"a": 1}'], pa.json_()), None),
}


@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_a_column_of_any_type_is_exported_as_a_person_would_read_it(name, tmp_path):
    votes, items, _ = pets(30)
    cell, text = ODD_COLUMNS[name]
    if isinstance(cell, pd.Series):
        items.assign(odd=cell.repeat(30).array).to_parquet(tmp_path / "items.parquet")
    else:
        table = pa.Table.from_pandas(items).append_column("odd", cell.take([0] * 30))
        pq.write_table(table, tmp_path / "items.parquet")
    config = Config(objective="majority", export={"formats": ["huggingface", "jsonl"]})
    exported(tmp_path, config, votes=votes, items=tmp_path / "items.parquet")
    line = json.loads((tmp_path / "labels.jsonl").read_text().split("\n")[0])
    for row in (datasets.load_from_disk(tmp_path / "dataset")[0], line):
        assert (row["odd"] is None) == (name == "nothing")
        assert text in (None, str(row["odd"]))
