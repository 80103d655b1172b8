import numpy as np
import pandas as pd
import pytest
from helpers import pets
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from world import World, exact_crowd

import crowdgain


@pytest.mark.benchmark
def test_the_halves_of_the_digits_beat_clustering(tmp_path):
    digits = load_digits()
    left, right = (half.reshape(len(half), -1) for half in np.split(digits.images, 2, axis=2))
    gold = pd.Series(digits.target).groupby(digits.target).head(3)
    model = crowdgain.TwoViewModel(10).fit(left, right, gold)
    ours = (model.posterior_.idxmax(axis=1).astype(int) == digits.target).mean()
    clusters = KMeans(10, n_init=10, random_state=0).fit_predict(digits.data)
    assert ours > pd.crosstab(clusters, digits.target).max(axis=1).sum() / len(clusters) + 0.03

    truth = pd.Series(digits.target)
    picked = pd.concat(
        [gold, truth[model.labels_.astype(int) != truth][:30], truth[truth == 8][:99]]
    )
    picked = picked[~picked.index.duplicated()]
    again = crowdgain.TwoViewModel(10).fit(left, right, picked)
    assert again.labels_.drop(picked.index).equals(model.labels_.drop(picked.index))

    model.save(tmp_path)
    pd.testing.assert_frame_equal(
        crowdgain.TwoViewModel.load(tmp_path).predict_proba(view_b=right),
        model.predict_proba(view_b=right),
    )


@pytest.mark.slow
def test_gold_steers_where_the_clearest_groups_are_not_its_classes(rng):
    plain, wanted = rng.integers(2, size=(2, 600))
    left, right = (
        np.column_stack([8 * plain] * 4 + [4 * wanted]) + rng.normal(size=(600, 5)) for _ in "ab"
    )
    with pytest.warns(UserWarning, match="the gold steered the training"):
        model = crowdgain.TwoViewModel().fit(left, right, dict(enumerate(wanted[:200])))
    assert (model.labels_.astype(int) == wanted)[200:].mean() > 0.9


def test_without_gold_the_classes_are_called_clusters():
    _, items, _ = pets()
    with pytest.warns(UserWarning, match="arbitrary"):
        model = crowdgain.TwoViewModel(2).fit(items.iloc[:, :4], items[["item", "x3", "x4"]])
    assert list(model.posterior_) == ["cluster_0", "cluster_1"]
    with pytest.raises(crowdgain.InputError, match="how many classes"):
        crowdgain.TwoViewModel().fit(items, items)


@pytest.mark.parametrize("divergence", ["kl", "reverse-kl", "pearson", "hellinger", "tvd"])
@pytest.mark.slow
def test_the_interval_holds_the_exact_information(divergence):
    world = World()
    a, b = (
        pd.DataFrame({"signal": np.array(list("xyz"))[signals]}) for signals in world.sample(6000)
    )
    estimate = crowdgain.mutual_information(a, b, 2, divergence, level=0.99)
    assert estimate.low < world.information(divergence) < estimate.high < estimate.low + 0.2
    assert "lower bound" in str(estimate)


@pytest.mark.slow
def test_independent_views_share_nothing_and_gaussians_no_more_than_they_do():
    a, noise = np.random.default_rng(0).normal(size=(2, 3000, 1))
    assert crowdgain.mutual_information(a, noise, 2).low <= 0
    exact = -np.log(1 - 0.8**2) / 2
    estimate = crowdgain.mutual_information(a, 0.8 * a + 0.6 * noise, steps=100)
    assert estimate.low < exact < estimate.value / 0.8


def test_information_between_features_and_votes():
    prior, signal, confusion = (
        np.array([0.5, 0.5]),
        np.array([[0.9, 0.1], [0.2, 0.8]]),
        np.array([[0.8, 0.2], [0.2, 0.8]]),
    )
    items, votes = exact_crowd(prior, signal, np.stack([confusion] * 3), 4000)
    joint = pd.crosstab(
        items["signal"], votes.groupby("item")["label"].sum(), normalize=True
    ).to_numpy()
    exact = (joint * np.log(joint / np.outer(joint.sum(1), joint.sum(0)))).sum()
    estimate = crowdgain.mutual_information(items, votes, level=0.99)
    assert estimate.low < exact < estimate.high
