"""A loaded model has the settings that trained it, so fitting it again gives the same model."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, exported, pets

from crowdgain import CrowdModel, TwoViewModel
from crowdgain.tasks.config import Config

VOTES, ITEMS, TRUTH = pets(120)
NUMBERED = VOTES.assign(label=VOTES["label"].map({"cat": 0, "dog": 1, "owl": 2}))
QUICK = {"network": "mlp", "penalty": 0.5, "folds": 2, "steps": 5, "rounds": 1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("votes", "options"),
    [
        (VOTES, {"prior": {"owl": 0.5, "cat": 0.3, "dog": 0.2}, "features": ["x0", "x1"]}),
        (NUMBERED, {"prior": {2: 0.4, 0: 0.3, 1: 0.3}}),
        (NUMBERED, {"prior": [0.4, 0.3, 0.3], "classes": [2, 1, 0], "task": "ordinal"}),
    ],
)
def test_a_saved_model_is_fitted_again_to_the_same_one(votes, options, tmp_path):
    model = CrowdModel("lsr", 3, **QUICK, **options).fit(votes, ITEMS)
    model.save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    assert loaded.get_params() == model.get_params()
    pd.testing.assert_frame_equal(loaded.fit(votes, ITEMS).posterior_, model.posterior_)


def test_settings_of_numpys_and_pandas_types(tmp_path):
    prior = pd.Series([0.4, 0.3, 0.3], np.array([2, 1, 0]))
    CrowdModel(prior=prior, classes=np.arange(3)).fit(NUMBERED).save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    assert (loaded.prior, loaded.classes) == ({2: 0.4, 1: 0.3, 0: 0.3}, [0, 1, 2])


def test_a_runs_model_has_the_runs_settings(tmp_path):
    config = Config(objective="lsr", prior=[0.4, 0.3, 0.3], model=QUICK, columns={"ignore": ["x0"]})
    exported(tmp_path, config, votes=VOTES, items=ITEMS)
    CrowdModel.load(tmp_path / "model").save(tmp_path / "again")
    written = pd.read_parquet(tmp_path / "labels.parquet").filter(like="p_")
    for folder in ("model", "again"):
        posterior = CrowdModel.load(tmp_path / folder).fit(VOTES, ITEMS).posterior_
        np.testing.assert_allclose(posterior, written, atol=1e-6)


def test_two_views(tmp_path):
    data = ITEMS.iloc[:, :4], ITEMS.iloc[:, [0, 4, 5, 6]], TRUTH.groupby(TRUTH).head(2)
    model = TwoViewModel(3, network="linear", penalty=0.5, steps=5, prior=[0.4, 0.3, 0.3])
    model.fit(*data).save(tmp_path)
    pd.testing.assert_frame_equal(
        TwoViewModel.load(tmp_path).fit(*data).posterior_, model.posterior_
    )


def test_what_was_not_stored_is_told_at_the_next_fit(tmp_path):
    with pytest.warns(UserWarning, match="stored this model without its settings"):
        CrowdModel.load(ROOT / "tests/stored/model-v1").fit(VOTES)
    CrowdModel(torch.log).fit(VOTES).save(tmp_path)
    with pytest.warns(UserWarning, match="your own scoring rule, whose code is not stored"):
        CrowdModel.load(tmp_path).fit(VOTES)


def test_a_stored_setting_cannot_name_code(tmp_path):
    CrowdModel("majority").fit(VOTES).save(tmp_path)
    saved = json.loads((tmp_path / "model.json").read_text())
    saved["settings"] = {"network": "mine.py:network", "scoring_rule": "mine.py:rule"}
    (tmp_path / "model.json").write_text(json.dumps(saved))
    assert repr(CrowdModel.load(tmp_path)) == "CrowdModel(objective='majority')"
