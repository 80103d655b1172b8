"""Labeling rules: narrow, broad, uneven in number, or a fallback."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, as_items, fitted
from sets import score

from crowdgain import CrowdModel
from crowdgain.models.simulation import blobs, long_table, noisy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rules_for(truth, targets, recall, rng):
    return [
        np.where(rng.random(len(truth)) < np.where(truth == c, recall, recall / 10), c, -1)
        for c in targets
    ]


@pytest.mark.parametrize("objective", ["auto", "lsr", "mig-kl"])
def test_one_class_rules_do_not_collapse_and_unvoted_items_get_labels(objective, rng):
    truth = rng.choice(3, 1500, p=[0.6, 0.32, 0.08])
    rules = rules_for(truth, [0, 0, 1, 1, 2], 0.25, rng)
    broad = np.where(rng.random(1500) < 0.6, 1, -1)
    posterior = fitted(
        long_table([*rules, rules[2], rules[2], broad]), blobs(truth, 3, 10, 5.0, rng), objective
    )
    assert len(posterior) == 1500
    assert accuracy(posterior, truth) > 0.85


def test_a_rule_with_several_labels_counts_as_one_rule_for_each(rng):
    truth = rng.integers(3, size=1500)
    a, b, *others = rules_for(truth, [0, 1, 0, 1, 2, 2], 0.3, rng)
    b = np.where(a < 0, b, -1)
    broad = np.where(rng.random(1500) < 0.7, 1, -1)
    apart, joined = (
        fitted(long_table([*rules, *others, broad])) for rules in ([a, b], [np.maximum(a, b)])
    )
    assert (apart.idxmax(axis=1) == joined.idxmax(axis=1)).mean() > 0.95
    assert accuracy(apart, pd.Series(truth)[apart.index]) > 0.65  # the broad rule has no say


def test_silence_speaks_for_a_class_that_has_no_rule(rng):
    truth = (rng.random(2000) < 0.3).astype(int)
    matrix = np.stack(rules_for(truth, [1] * 6, 0.5, rng), 1)
    posterior = CrowdModel(classes=["ham", "spam"]).fit(matrix).posterior_
    assert ((posterior["spam"] > 0.5) == truth).mean() > 0.92


def test_broad_rules_keep_both_classes(rng):
    truth = rng.integers(2, size=3000)
    fires = [(c, rng.random(3000) < np.where(truth == c, 0.8, 0.35)) for c in (0, 0, 0, 1)]
    votes = long_table([np.where(f, c, -1) for c, f in fires] + [noisy(truth, 0.75, 2, rng)])
    posterior = fitted(votes)
    assert posterior[1].mean() == pytest.approx(0.5, abs=0.12)
    assert accuracy(posterior, truth) > accuracy(fitted(votes, objective="majority"), truth)


@pytest.mark.parametrize("fires_everywhere", [False, True])
def test_a_fallback_rule_keeps_the_common_class(fires_everywhere, rng):
    truth = rng.choice(5, 2000, p=[0.92, 0.02, 0.02, 0.02, 0.02])
    narrow = [np.where((truth == c) & (rng.random(2000) < 0.2), c, -1) for c in [1, 2, 3, 4] * 4]
    fallback = np.where((np.max(narrow, 0) < 0) | fires_everywhere, 0, -1)
    for features in (None, blobs(truth, 5, 10, 1.5, rng)):
        assert accuracy(fitted(long_table([*narrow, fallback]), features), truth) > 0.93


def test_many_rules_for_one_class_do_not_drown_the_other(rng):
    truth = rng.integers(2, size=2000)
    votes = long_table(rules_for(truth, [0] * 12 + [1], 0.4, rng))
    assert accuracy(fitted(votes, blobs(truth, 2, 10, 2.0, rng)), truth) > 0.89


def test_rules_that_all_give_several_labels_are_not_taken_for_biased_workers(rng):
    truth = rng.integers(4, size=3000)
    common, rare = (
        rules_for(truth, [0, 1, 2, 3], 0.5, rng),
        rules_for(truth, [1, 2, 3, 0], 0.08, rng),
    )
    votes = long_table([np.where(a >= 0, a, b) for a, b in zip(common, rare, strict=True)])
    model = CrowdModel().fit(votes)
    assert "abstention" in model.choices_
    voted = pd.Series(truth)[model.posterior_.index]
    assert accuracy(model.posterior_, voted) > accuracy(fitted(votes, objective="majority"), voted)


def test_rules_that_are_taken_for_workers_stay_near_majority_vote(rng, monkeypatch):
    monkeypatch.setattr(
        "crowdgain.models.constants.RULE_HABITS", np.inf
    )  # so it takes them for workers
    truth = rng.integers(4, size=3000)
    common, rare = (
        rules_for(truth, [0, 1, 2, 3], 0.5, rng),
        rules_for(truth, [1, 2, 3, 0], 0.01, rng),
    )
    votes = long_table([np.where(a >= 0, a, b) for a, b in zip(common, rare, strict=True)])
    voted = pd.Series(truth)[votes["item"].unique()]
    least = accuracy(fitted(votes, objective="majority"), voted) - 0.04
    assert accuracy(fitted(votes), voted) > least


def test_features_alone_mean_that_the_votes_are_unknown(rng):
    truth = (rng.random(3000) < 0.3).astype(int)
    matrix = np.stack(rules_for(truth[:2000], [1] * 6, 0.5, rng), 1)
    items = as_items(blobs(truth, 2, 10, 2.5, rng))
    model = CrowdModel(classes=["ham", "spam"]).fit(matrix, items[:2000])
    unknown = model.predict_proba(items[2000:])["spam"].to_numpy()
    assert (unknown[truth[2000:] == 1] > 0.5).mean() > 0.75
    assert unknown.mean() == pytest.approx(0.3, abs=0.12)
    is_silent = (matrix < 0).all(1)
    silent = model.predict_proba(items[:2000], matrix)["spam"][is_silent]
    alone = model.predict_proba(items[:2000])["spam"][is_silent]
    assert set(silent.index[silent > 0.5]) < set(alone.index[alone > 0.5])


def test_a_given_prior_decides_the_items_on_which_no_rule_fired(rng):
    truth = (rng.random(3000) < 0.1).astype(int)
    matrix = np.stack(rules_for(truth, [1] * 4, 0.4, rng) + rules_for(truth, [0], 0.05, rng), 1)
    assert accuracy(CrowdModel(prior=[0.9, 0.1]).fit(matrix).posterior_, truth) > 0.85


def test_mig_trains_on_rules_without_features(rng):
    truth = rng.integers(2, size=3000)
    useless = np.where(rng.random(3000) < 0.15, 1, -1)
    votes = long_table([*rules_for(truth, [0, 1] * 6, 0.15, rng), useless])
    model = CrowdModel("mig-kl").fit(votes)
    assert "halves of the sources" in model.choices_["objective"]
    assert np.mean(model.history_["start/mig-kl"][-10:]) > 0
    alone = pd.DataFrame({"item": ["sound", "useless"], "worker": ["w1", "w12"], "label": 1})
    sound, useless = model.predict_proba(votes=alone)[1]
    assert sound > useless + 0.02


def test_a_rare_class_is_not_given_far_too_often():
    gains = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth = (rng.random(2000) < 0.1).astype(int)
        columns = []
        for target in [0, 1, *rng.integers(2, size=rng.integers(4, 9))]:
            recall = rng.uniform(0.15, 0.6)
            rate = np.where(truth == target, recall, recall * rng.uniform(0.05, 0.35))
            columns.append(np.where(rng.random(2000) < rate, target, -1))
        votes = long_table(columns)
        voted = pd.Series(truth)[votes["item"].unique()]
        majority = score(fitted(votes, objective="majority"), voted)["accuracy"]
        gains.append(accuracy(fitted(votes), voted) - majority)
    assert min(gains) > -0.05
    assert np.mean(gains) > 0


def test_a_class_outlasts_the_refuting_of_its_only_rule(rng):
    truth = rng.integers(2, size=2000)
    useless = np.where(rng.random(2000) < 0.35, 0, -1)
    matrix = np.stack([*rules_for(truth, [1] * 4, 0.3, rng), useless], 1)
    labels = CrowdModel().fit(matrix).labels_
    assert (labels.to_numpy() == truth).mean() > 0.75
