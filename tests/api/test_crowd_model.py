import doctest
import importlib
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import accuracy, pets

import crowdgain
from crowdgain import CrowdModel, InputError


@pytest.fixture(scope="module")
def data():
    return pets()


@pytest.fixture(scope="module")
def model(data):
    return CrowdModel().fit(*data[:2])


@pytest.mark.parametrize("name", sorted(set(crowdgain.__all__) - {"InputError"}))
def test_the_examples_in_the_docstrings(name):
    module = importlib.import_module(getattr(crowdgain, name).__module__)
    failed, attempted = doctest.testmod(module, extraglobs={"pd": pd})
    assert failed == 0 < attempted


@pytest.mark.slow
def test_the_api_loads_neither_prefect_nor_mlflow():
    code = (
        "import sys, crowdgain, numpy\n"
        "[getattr(crowdgain, name) for name in crowdgain.__all__]\n"
        "crowdgain.CrowdModel().fit(numpy.array([[0, 0], [1, 1]]))\n"
        "assert not {'prefect', 'mlflow'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_posterior_has_the_users_names_and_order(model, data):
    assert model.posterior_.index.tolist() == data[1]["item"].tolist()
    assert model.posterior_.columns.tolist() == ["cat", "dog", "owl"]
    np.testing.assert_allclose(model.posterior_.sum(axis=1), 1)


def test_the_papers_gain_has_the_say_that_the_default_reports(model, data, monkeypatch):
    weight = float(re.search(r"mig-kl ([\d.]+)", model.choices_["objective"])[1])
    assert weight > 0.02
    monkeypatch.setattr("crowdgain.models.constants.MIG_ODDS", 0)
    without = CrowdModel().fit(*data[:2])
    assert "mig-kl 0.00" in without.choices_["objective"]
    assert (without.posterior_ - model.posterior_).abs().to_numpy().max() > weight / 20


def test_the_same_seed_gives_the_same_labels_and_spares_the_callers_random_state(model, data):
    torch.manual_seed(5)
    before = torch.get_rng_state()
    pd.testing.assert_frame_equal(
        CrowdModel().fit(*data[:2]).posterior_, model.posterior_, check_exact=True
    )
    assert torch.equal(torch.get_rng_state(), before)
    a, b = (CrowdModel(seed=seed, network="mlp", steps=20).fit(*data[:2]) for seed in (0, 1))
    assert (a.posterior_ - b.posterior_).abs().to_numpy().max() > 0.01


def test_both_views_give_the_normalised_product(data):
    votes, items, truth = data
    model = CrowdModel("lsr").fit(votes, items)  # which, unlike the default, hedges nothing
    a, b, both = (
        model.predict_proba(items),
        model.predict_proba(votes=votes),
        model.predict_proba(items, votes),
    )
    product = a * b / model.prior_
    np.testing.assert_allclose(
        both, product.div(product.sum(axis=1), axis=0).loc[both.index], atol=1e-5
    )
    assert accuracy(both, truth) > accuracy(b, truth)


def test_items_with_one_view_take_part(data):
    votes, items, truth = data
    with pytest.warns(UserWarning, match="40 unknown items"):
        posterior = (
            CrowdModel().fit(votes[~votes["item"].isin(truth.index[:40])], items[:200]).posterior_
        )
    assert accuracy(posterior, truth[:40]) > 0.7
    assert accuracy(posterior, truth[200:]) > 0.6


def test_unseen_workers_count_as_average(model):
    votes = pd.DataFrame({"item": ["n", "n", "m"], "worker": ["x", "y", "x"], "label": "owl"})
    posterior = model.predict_proba(votes=votes)["owl"]
    assert 0.4 < posterior["m"] < posterior["n"] < 0.99


def test_what_a_model_cannot_predict_is_refused(model, data):
    with pytest.raises(InputError, match=r"'yak'.* not among the classes"):
        model.predict_proba(votes=pd.DataFrame({"item": ["n"], "worker": ["x"], "label": ["yak"]}))
    with pytest.raises(InputError, match="no column 'x3'"):
        model.predict_proba(data[1].drop(columns="x3"))
    with pytest.raises(InputError, match="trained without features"):
        CrowdModel("lsr").fit(data[0]).predict_proba(data[1])
    with pytest.raises(InputError, match="not fitted"):
        CrowdModel().predict_proba(data[1])


def test_a_saved_model_answers_the_same(model, data, tmp_path):
    model.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "weights.safetensors"]
    loaded = CrowdModel.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.posterior_, model.posterior_)
    pd.testing.assert_frame_equal(
        loaded.predict_proba(data[1], data[0]), model.predict_proba(data[1], data[0])
    )


def test_damaged_and_newer_models_are_refused(model, tmp_path):
    with pytest.raises(InputError, match="not a crowdgain model"):
        CrowdModel.load(tmp_path)
    model.save(tmp_path)
    (tmp_path / "weights.safetensors").write_bytes(b"cut short")
    with pytest.raises(InputError, match="damaged"):
        CrowdModel.load(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        CrowdModel.load(tmp_path)


def own_network(n_features=6, n_classes=3):
    return torch.nn.Sequential(
        torch.nn.Linear(n_features, 16),
        torch.nn.BatchNorm1d(16),
        torch.nn.Tanh(),
        torch.nn.Linear(16, n_classes),
    )


@pytest.mark.parametrize(
    "network",
    ["linear", "mlp", own_network, own_network()],
    ids=["linear", "mlp", "factory", "module"],
)
def test_each_network_learns_and_reloads(network, data, tmp_path):
    votes, items, truth = data
    model = CrowdModel("mig-kl", network=network, folds=2, rounds=1).fit(votes, items)
    assert accuracy(model.predict_proba(items), truth) > 0.75
    model.save(tmp_path)
    pd.testing.assert_frame_equal(
        CrowdModel.load(tmp_path, network).predict_proba(items), model.predict_proba(items)
    )
    if not isinstance(network, str):
        with pytest.raises(InputError, match="your own network"):
            CrowdModel.load(tmp_path)


class Logarithm(torch.nn.Linear):
    def forward(self, features):
        return super().forward(features).log()


class FailsOnNewItems(torch.nn.Linear):
    is_broken = False

    def forward(self, features):
        return super().forward(features) * (torch.nan if self.is_broken else 1)


def test_a_network_that_gives_nan_is_an_error(data, monkeypatch):
    votes, items, _ = data
    with pytest.raises(InputError, match="the feature model gives NaN"):
        CrowdModel(network=Logarithm, folds=2, steps=3).fit(votes, items)
    model = CrowdModel(network=FailsOnNewItems, folds=2, steps=3).fit(votes, items)
    monkeypatch.setattr(FailsOnNewItems, "is_broken", True)
    with pytest.raises(InputError, match="gives NaN for 5 items"):
        model.predict(items[:5])


def test_bad_settings_are_named(data):
    with pytest.raises(InputError, match="must map 6 features to 3 class logits"):
        CrowdModel(network=torch.nn.Linear(5, 3)).fit(*data[:2])
    with pytest.raises(InputError, match="did you mean `mig-kl`"):
        CrowdModel("migkl")
    with pytest.raises(InputError, match="did you mean `penalty`"):
        CrowdModel(penality=1)
    with pytest.raises(InputError, match="prior names"):
        CrowdModel(prior={"cat": 0.5, "dog": 0.5}).fit(data[0])
    if not torch.cuda.is_available():
        with pytest.raises(InputError, match="'cuda' is not available"):
            CrowdModel(device="cuda").fit(data[0])
