"""However true gold was picked, the other items lose at most a point."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import accuracy, as_items, ingested, pets
from picking import WAYS, what_is_seen

from crowdgain import CrowdModel
from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.simulation import blobs, long_table, noisy, open_crowd
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.train import train

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 2000


def rare_class(rng):
    truth = (rng.random(N) < 0.1).astype(int)
    return open_crowd(truth, 2, 30, 3, rng), truth, None


def shared_lure(rng):
    """Most sources fall for it, so there is much to learn, and much to get wrong."""
    truth = rng.integers(2, size=N)
    looks = np.where(rng.random(N) < 0.35, 1 - truth, truth)
    sources = [noisy(looks, 0.9, 2, rng) for _ in range(5)] + [noisy(truth, 0.9, 2, rng)]
    return long_table(sources), truth, None


def with_features(rng):
    truth = rng.choice(4, N, p=[0.55, 0.25, 0.15, 0.05])
    return open_crowd(truth, 4, 12, 2, rng), truth, as_items(blobs(truth, 4, 6, 2.0, rng))


def ratings(rng):
    truth = rng.choice(5, N, p=[0.1, 0.15, 0.4, 0.25, 0.1])
    sources = [(truth + rng.normal(bias, 0.8, N)).round().clip(0, 4) for bias in (-0.5, 0, 0, 1)]
    return long_table([each.astype(int) for each in sources]), truth, None


SETTINGS = Settings(steps=15, folds=2, rounds=1, penalty=0.1)


@cache
def without_gold(job):
    votes, truth, items = job(np.random.default_rng(0))
    config = Config(task="ordinal" if job is ratings else "single")
    data = encode(ingested(config, votes=votes, items=items), config.model, Path())
    return votes, pd.Series(truth.astype(str), map(str, range(N))), train(data, SETTINGS)


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.name)
@pytest.mark.parametrize("job", [rare_class, shared_lure, with_features, ratings])
def test_the_others_keep_their_accuracy_balance_and_confidence(job, way):
    votes, truth, trained = without_gold(job)
    data, fit = trained.data, trained.model.fit
    classes = data.schema.classes
    before = pd.DataFrame(trained.posterior.numpy(), data.ids, classes)
    picked = way.pick(what_is_seen(votes, before, truth, seed=0))["truth"]
    gold = torch.tensor(picked.astype(int).reindex(data.ids, fill_value=-1).to_numpy())
    with_gold = replace(data, problem=replace(data.problem, gold=SparseColumn.of(gold)))
    taught = FitResult(fit, trained.log_ratio)
    found = data.learner.use_gold(taught, with_gold.training(SETTINGS, Observer()))

    after = pd.DataFrame(found.posterior.numpy(), data.ids, classes)
    assert len(picked) and accuracy(after, picked) == 1
    others = truth.drop(picked.index)
    before, after = before.loc[others.index], after.loc[others.index]
    assert accuracy(after, others) >= accuracy(before, others) - 0.01
    np.testing.assert_allclose(after.mean(), before.mean(), atol=0.01)
    assert after.max(axis=1).mean() == pytest.approx(before.max(axis=1).mean(), abs=0.01)
    assert found.audit is None


def test_gold_of_each_class_shows_which_source_to_trust(rng, tmp_path):
    votes, truth, _ = shared_lure(rng)
    truth = pd.Series(truth)
    gold = truth.groupby(truth).head(100)
    others = truth.drop(gold.index)
    assert accuracy(CrowdModel().fit(votes).posterior_, others) < 0.75
    model = CrowdModel().fit(votes, gold=gold)
    assert accuracy(model.posterior_, others) > 0.85
    model.save(tmp_path)
    again = CrowdModel.load(tmp_path).predict_proba(votes=votes)
    np.testing.assert_allclose(
        again.loc[others.index], model.posterior_.loc[others.index], atol=1e-6
    )


@pytest.mark.slow
def test_gold_of_each_class_teaches_the_features(rng):
    truth = pd.Series(rng.integers(2, size=900))
    looks = noisy(truth.to_numpy(), 0.65, 2, rng)
    votes = long_table([noisy(looks, 0.9, 2, rng) for _ in range(3)])
    items = as_items(blobs(truth.to_numpy(), 2, 6, 4.0, rng))
    gold = truth.groupby(truth).head(100)
    others = truth.drop(gold.index)
    before = accuracy(CrowdModel().fit(votes, items).posterior_, others)
    assert accuracy(CrowdModel().fit(votes, items, gold).posterior_, others) > before + 0.1


@pytest.mark.parametrize("task", ["single", "multilabel"])
def test_a_long_list_of_mistakes_changes_no_other_item(task):
    votes, items, truth = pets(n=2500, votes_an_item=2, apart=1.0)
    model = CrowdModel(task=task, steps=10, folds=2, rounds=1)
    before = model.fit(votes, items).posterior_
    mistakes = truth[before.idxmax(axis=1) != truth]
    assert len(mistakes) > 300
    after = model.fit(votes, items, mistakes).posterior_
    pd.testing.assert_frame_equal(after.drop(mistakes.index), before.drop(mistakes.index))
