"""What the first release offered and stored still works. It wrote the files in `stored/`."""

import importlib
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, exported, pets

from crowdgain import CrowdModel, TwoViewModel
from crowdgain.cli import commands, main
from crowdgain.tasks.config import Config

STORED = ROOT / "tests" / "stored"
SURFACE = json.loads((STORED / "surface-v1.json").read_text())


@pytest.mark.parametrize("command", ["run", "compare", "pay", "predict", "demo"])
def test_each_flag_sets_the_same_key(command, monkeypatch):
    calls = []
    monkeypatch.setattr(commands, command, lambda *arguments: calls.append(list(arguments[-1])))
    for flag in SURFACE["flags"][command]:
        main([command, *["model"] * (command == "predict"), flag, "x"])
    assert calls == [[key] for key in SURFACE["flags"][command].values()]


def test_the_flags_that_are_no_config_keys(monkeypatch):
    calls = []
    for command in ("schedule", "ui"):
        monkeypatch.setattr(commands, command, lambda *arguments: calls.append(arguments))
    for line in (["schedule", "a.yaml", "--cron", "0 2 * * *"], ["ui"], ["ui", "--port", "7"]):
        main(line)
    assert calls == [("a.yaml", "0 2 * * *", None), (5000,), (7,)]


def test_each_config_key_keeps_its_default():
    def value(key):
        found = Config()
        for name in key.split("."):
            found = getattr(found, name)
        return found

    assert {key: value(key) for key in SURFACE["config"]} == SURFACE["config"]


def test_each_output_keeps_its_columns_in_place(tmp_path):
    votes, _, truth = pets()
    manifest = exported(tmp_path, Config(), votes=votes, truth=truth).manifest
    for name, columns in SURFACE["columns"].items():
        table = (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(tmp_path / name)
        assert list(table)[: len(columns)] == columns
    assert set(SURFACE["manifest"]) <= set(manifest)
    assert set(SURFACE["metrics"]) <= set(manifest["metrics"])


def test_stored_models_give_the_same_forecasts():
    votes, views = STORED / "model-v1", STORED / "two-views-v1"
    forecasts = {
        votes: CrowdModel.load(votes).predict_proba(votes / "items.json", votes / "votes.csv"),
        views: TwoViewModel.load(views).predict_proba(view_b=views / "right.csv"),
    }
    for folder, found in forecasts.items():
        expected = pd.read_csv(folder / "expected.csv", index_col="item")
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_logged_model_finds_its_loader():
    folder = STORED / "two-views-v1"
    served = importlib.import_module("crowdgain.tasks.serving")._load_pyfunc(str(folder))
    found = served.predict(pd.read_csv(folder / "right.csv"))
    np.testing.assert_allclose(
        found["p_dog"], pd.read_csv(folder / "expected.csv")["dog"], atol=1e-4
    )
