"""With few votes an item, or votes that agree by chance, only the features can judge a worker."""

import numpy as np
import pandas as pd
import pytest
from helpers import accuracy, as_items, fitted, pets
from sets import score

from crowdgain import CrowdModel
from crowdgain.models.simulation import blobs, long_table, noisy

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def experts_and_guessers(truth, rng):
    worker = rng.integers(10, size=len(truth))
    rights = [0.95] * 5 + [0.25] * 5
    return long_table(
        [np.where(worker == n, noisy(truth, a, 4, rng), -1) for n, a in enumerate(rights)]
    )


@pytest.mark.parametrize("objective", ["auto", "lsr"])
def test_the_features_tell_experts_from_guessers(objective, rng):
    truth = rng.integers(4, size=2000)
    votes = experts_and_guessers(truth, rng)
    model = CrowdModel(objective).fit(votes, as_items(blobs(truth, 4, 10, 2.0, rng)))
    assert accuracy(model.posterior_, truth) > 0.75
    lone = pd.DataFrame({"item": ["a", "b"], "worker": ["w0", "w9"], "label": 1})
    of_expert, of_guesser = model.predict_proba(votes=lone)[1]
    assert of_expert > of_guesser + 0.3


def one_expert_among_guessers(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=600)
    guesses = [rng.integers(2, size=600) for _ in range(2)]
    return long_table([noisy(truth, 0.9, 2, rng), *guesses]), truth, rng


@pytest.mark.parametrize("objective", ["auto", "lsr"])
def test_votes_that_agree_by_chance_stay_with_the_majority_and_warn(objective):
    for seed in range(8):
        votes, truth, _ = one_expert_among_guessers(seed)
        model = CrowdModel(objective).fit(votes)
        majority = accuracy(fitted(votes, objective="majority"), truth)
        assert accuracy(model.posterior_, truth) == pytest.approx(majority, abs=0.02)
        assert any("if they guessed" in warning for warning in model.warnings_)


@pytest.mark.parametrize("objective", ["auto", "lsr"])
def test_the_features_find_one_expert_among_guessers_and_swap_no_classes(objective):
    for seed in range(4):
        votes, truth, rng = one_expert_among_guessers(seed)
        assert accuracy(fitted(votes, blobs(truth, 2, 8, 4.0, rng), objective), truth) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_lsr_keeps_the_meaning_of_two_votes_by_many_small_workers(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=1500)
    skill = rng.gamma(2, 0.5, 800)
    bias = rng.normal(0, 0.7, (800, 2)) + rng.normal(0, 0.5, 2)
    worker = rng.random((1500, 800)).argsort(1)[:, :2].ravel()
    item = np.repeat(np.arange(1500), 2)
    looks = skill[worker, None] * np.eye(2)[truth[item]] + bias[worker]
    label = (looks + rng.gumbel(size=looks.shape)).argmax(1)
    votes = pd.DataFrame({"item": item, "worker": worker, "label": label})
    least = score(fitted(votes, objective="majority"), pd.Series(truth))["accuracy"] - 0.02
    assert accuracy(fitted(votes, objective="lsr"), truth) > least
    assert accuracy(fitted(votes, blobs(truth, 2, 20, 0.6, rng), "lsr"), truth) > least


def test_the_fit_says_how_many_labels_the_features_changed():
    votes, items, _ = pets(400, votes_an_item=2)
    votes = votes[votes["item"].isin(items["item"][:350])]
    model = CrowdModel().fit(votes, items)
    by_votes = CrowdModel().fit(votes).labels_
    n_changed = (model.labels_[by_votes.index] != by_votes).sum()
    assert n_changed > 10
    assert model.choices_["features"] == (
        f"they changed {n_changed} of the 350 labels that the votes give, "
        f"and labelled 50 items that have no votes"
    )
