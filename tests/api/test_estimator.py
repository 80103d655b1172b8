"""The conventions that scikit-learn's users expect."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import exported, pets
from sklearn.base import clone

import crowdgain
from crowdgain import CrowdModel, InputError, TwoViewModel
from crowdgain.tasks.config import Config

MATRIX = np.array([[0, 0, -1], [1, 1, 1], [2, 2, 0], [0, -1, 0], [1, 1, 2], [2, 2, 2]])
TRUTH = [0, 1, 2, 0, 1, 2]
LONG = pd.DataFrame(
    [(10 + i, 7 + j, label) for (i, j), label in np.ndenumerate(MATRIX) if label >= 0],
    columns=["item", "worker", "label"],
)
IDS = list(range(10, 16))


def same(found, expected):
    return [(type(x), x) for x in found] == [(type(x), x) for x in expected]


@pytest.mark.parametrize(
    ("votes", "options", "ids", "labels"),
    [
        (LONG, {}, IDS, TRUTH),
        (LONG.rename(columns={"item": "task", "label": "answer"}), {}, IDS, TRUTH),
        (LONG.astype({"label": "category"}), {}, IDS, TRUTH),
        (LONG.astype(str), {}, list(map(str, IDS)), list(map(str, TRUTH))),
        (LONG.astype(str), {"classes": [2, 1, 0]}, list(map(str, IDS)), TRUTH),
        (LONG.assign(label=LONG["label"] == 1), {}, IDS, [y == 1 for y in TRUTH]),
        (LONG.assign(label=LONG["label"] / 2), {}, IDS, [y / 2 for y in TRUTH]),
        (MATRIX, {}, list(range(6)), TRUTH),
        (MATRIX, {"classes": ["a", "b", "c"]}, list(range(6)), list("abcabc")),
        (
            pd.DataFrame(np.where(MATRIX < 0, np.nan, MATRIX)).add_prefix("w"),
            {},
            list(range(6)),
            TRUTH,
        ),
    ],
)
def test_labels_have_the_callers_types(votes, options, ids, labels, tmp_path):
    model = CrowdModel("majority", **options).fit(votes)
    model.save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    for found in (model.labels_, model.predict(votes=votes), loaded.labels_):
        assert same(found.index.tolist(), ids)
        assert same(found.tolist(), labels)
    assert same(sorted(loaded.classes_.tolist()), sorted(set(labels)))


@pytest.mark.parametrize("votes", [MATRIX, LONG, LONG / 2])
def test_the_posterior_is_a_plain_frame_that_joins_the_labels(votes):
    model = CrowdModel("majority").fit(votes)
    assert type(model.posterior_) is pd.DataFrame
    assert same(model.posterior_.columns.tolist(), list(model.classes_.tolist()))
    joined = model.posterior_.join(model.labels_.rename("label"), how="inner")
    assert joined["label"].tolist() == model.labels_.tolist()


@pytest.mark.parametrize("votes", [MATRIX, LONG.rename(columns={"item": "task"}), LONG / 2])
def test_the_labels_ids_and_classes_are_keys_of_the_posterior(votes, tmp_path):
    model = CrowdModel("majority").fit(votes)
    model.save(tmp_path)
    labels, plain = model.labels_, pd.DataFrame(model.posterior_)
    for posterior in (
        model.posterior_,
        model.posterior_.copy(),
        model.predict_proba(votes=votes),
        CrowdModel.load(tmp_path).posterior_,
        pickle.loads(pickle.dumps(model)).posterior_,
    ):
        pd.testing.assert_frame_equal(plain, posterior)
        pd.testing.assert_frame_equal(posterior.loc[labels.index[::-1]], plain[::-1])
        pd.testing.assert_frame_equal(posterior.reindex(labels.index), plain)
        pd.testing.assert_frame_equal(posterior[model.classes_], plain)
        assert [posterior.loc[key] for key in labels.items()] == plain.max(axis=1).tolist()
        assert posterior.assign(label=labels)["label"].tolist() == labels.tolist()
        assert posterior.loc[plain.index[1], plain.columns[1]] == 1
        assert len(posterior.loc[(labels == labels.iloc[0]).to_numpy()]) == 2


def test_the_workers_are_those_of_the_runs_file(tmp_path):
    votes, items, _ = pets()
    exported(tmp_path, Config(objective="lsr"), votes=votes, items=items)
    model = CrowdModel("lsr").fit(votes, items)
    written = pd.read_parquet(tmp_path / "workers.parquet").drop(columns="confusion")
    model.save(tmp_path / "saved")
    for each in (model, CrowdModel.load(tmp_path / "saved"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(each.workers_, written, check_dtype=False)
    assert same(sorted(CrowdModel("lsr").fit(LONG).workers_["worker"].tolist()), [7, 8, 9])
    with pytest.raises(InputError, match=r"workers\.csv"):
        _ = CrowdModel.load(tmp_path / "model").workers_


@pytest.mark.parametrize(
    "model",
    [
        CrowdModel(),
        CrowdModel("lsr", 3, prior={"a": 0.2, "b": 0.8}, classes=np.array(["a", "b"]), folds=3),
        CrowdModel(network=torch.nn.Linear(2, 2), features=["x"]),
        TwoViewModel(3, steps=5),
    ],
)
def test_a_clone_has_the_same_settings(model):
    assert repr(clone(model)) == repr(model)
    assert clone(model).get_params().keys() == model.get_params().keys()


def test_settings_can_change_and_a_clone_is_not_fitted():
    model = CrowdModel("lsr").set_params(objective="majority", abstain=["2"])
    assert repr(model) == "CrowdModel(objective='majority', abstain=['2'])"
    assert model.fit(LONG).classes_.tolist() == [0, 1]
    assert hasattr(model, "labels_") and not hasattr(clone(model), "labels_")
    with pytest.raises(InputError, match="did you mean `folds`"):
        model.set_params(fold=3)


def test_the_notebook_display_keeps_text_as_text():
    model = CrowdModel("majority")
    assert "not fitted" in model._repr_html_()
    page = model.fit(LONG.assign(label=LONG["label"].map({0: "<b>", 1: "x", 2: "y"})))._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "6, with a mean confidence" in page


@pytest.mark.parametrize(
    ("call", "option"),
    [
        (lambda: CrowdModel(budget=5), "budget"),
        (lambda: CrowdModel(n_classes=3), "n_classes"),
        (lambda: CrowdModel("majority", network="mlp").fit(LONG), "network"),
        (lambda: TwoViewModel(2, worker="who"), "worker"),
        (lambda: crowdgain.read_votes(LONG, penalty=1), "penalty"),
    ],
)
def test_an_option_without_effect_gets_a_warning_at_the_callers_line(call, option):
    with pytest.warns(UserWarning, match=f"`{option}` has no effect") as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


def test_options_that_apply_get_none():
    with warnings.catch_warnings(action="error"):
        CrowdModel("lsr", penalty=1, label="label", steps=5).fit(*pets()[:2])


def test_two_views_have_the_same_conventions(tmp_path):
    _, items, truth = pets(apart=8.0)
    left, right, gold = items.iloc[:, :4], items.iloc[:, [0, 4, 5, 6]], truth.groupby(truth).head(2)
    model = TwoViewModel(steps=20)
    labels = model.fit_predict(left, right, gold)
    assert (labels == truth).mean() > 0.8
    model.save(tmp_path)
    loaded = TwoViewModel.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.posterior_, model.posterior_)
    assert loaded.predict(left, right).drop(gold.index).equals(labels.drop(gold.index))
    with pytest.raises(InputError, match=r"TwoViewModel\.load"):
        CrowdModel.load(tmp_path)
