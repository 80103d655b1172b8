"""Good labels and honest confidence on simulated crowds."""

import numpy as np
import pandas as pd
import pytest
import simulated
import torch
from helpers import accuracy, fitted, pets, votes_of
from sets import score
from sklearn.datasets import load_digits

from crowdgain import CrowdModel
from crowdgain.models.columns import SparseColumn
from crowdgain.models.problem import ClassProblem
from crowdgain.models.simulation import blobs, copycat_crowd, long_table, noisy, open_crowd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
QUICK = {"penalty": 0.6}  # about one of the two that the default tries, in half of the time


@pytest.mark.parametrize("objective", ["mig-kl", "auto"])
def test_copycats_do_not_win(objective, rng):
    pixels, truth = load_digits(return_X_y=True)
    votes = copycat_crowd(truth, 10, rng)
    assert accuracy(fitted(votes, objective="majority"), truth) < 0.3
    assert accuracy(fitted(votes, pixels, objective, **QUICK), truth) >= 0.98


@pytest.mark.parametrize("objective", [pytest.param("mig-kl", marks=pytest.mark.benchmark), "auto"])
def test_features_expose_copies_that_no_search_finds(objective, rng, monkeypatch):
    monkeypatch.setattr("crowdgain.models.constants.MIN_SHARED_ITEMS", np.inf)
    pixels, truth = load_digits(return_X_y=True)
    alone = long_table([noisy(truth, 0.9, 10, rng)] + [noisy(truth, 0.28, 10, rng)] * 4)
    assert accuracy(fitted(alone, pixels, objective), truth) >= 0.95
    assert accuracy(fitted(copycat_crowd(truth, 10, rng), pixels, objective), truth) >= 0.98


def test_each_model_counts_once_however_many_prompts_it_has(rng):
    truth = rng.integers(3, size=1500)
    models = [
        (noisy(truth, right, 3, rng), n) for right, n in ((0.5, 8), (0.8, 2), (0.8, 1), (0.75, 3))
    ]
    votes = long_table([noisy(answer, 0.93, 3, rng) for answer, n in models for _ in range(n)])
    assert accuracy(fitted(votes, objective="majority"), truth) < 0.6
    assert accuracy(fitted(votes), truth) > 0.83


def test_experts_among_spammers_are_not_taken_for_copies(rng):
    truth = rng.integers(2, size=1000)
    votes = long_table([noisy(truth, right, 2, rng) for right in [0.98] * 4 + [0.5] * 4])
    assert accuracy(fitted(votes), truth) > 0.99


def test_a_scale_with_one_common_rating_keeps_its_meaning(rng):
    value = rng.exponential(0.6, 800) - 0.3
    seen = value[:, None] + rng.normal(0, 0.6, (800, 10)) + rng.normal(0, 0.25, 10)
    truth, ratings = (x.round().clip(0, 4).astype(int) for x in (value, seen))
    votes, features = long_table(list(ratings.T)), value[:, None] + rng.normal(0, 0.8, (800, 5))
    least = score(fitted(votes, objective="majority"), pd.Series(truth))["accuracy"] - 0.04
    assert accuracy(fitted(votes), truth) > least
    assert accuracy(fitted(votes, features), truth) > least


def test_a_batch_of_one_class_is_not_taken_for_its_workers_bias(rng):
    truth = np.sort(rng.integers(3, size=1800))
    team = np.arange(1800) // 150
    votes = long_table([np.where(team == j // 2, noisy(truth, 0.8, 3, rng), -1) for j in range(24)])
    assert accuracy(fitted(votes), truth) > 0.77  # majority vote expects 0.8


def test_the_features_show_batches_where_the_votes_are_few():
    assert simulated.measure(9058)["gain"] > -0.04


@pytest.mark.benchmark
def test_no_kind_of_job_ends_far_under_majority_vote():
    gains = np.array([simulated.measure(number)["gain"] for number in range(2000, 2032)])
    assert gains.min() > -0.05
    assert gains.mean() > 0.05


def test_a_panel_that_shares_its_mistakes_is_no_surer_than_its_shares_allow(rng):
    """One item in seven misleads every model, and some more mislead about half of them."""
    truth = rng.integers(2, size=2000)
    lure = rng.choice([0.02, 0.5, 0.95], 2000, p=[0.7, 0.16, 0.14])
    votes = long_table([np.where(rng.random(2000) < lure, 1 - truth, truth) for _ in range(7)])
    ours, shares = (score(fitted(votes, None, o), pd.Series(truth)) for o in ("auto", "majority"))
    assert ours["brier"] <= shares["brier"]


def test_a_source_that_votes_alone_is_not_confirmed_by_features_that_learned_from_it(rng):
    truth = rng.integers(2, size=1500)
    looks = noisy(truth, 0.85, 2, rng)
    posterior = fitted(long_table([looks]), blobs(looks, 2, 6, 5.0, rng), **QUICK)
    assert score(posterior, pd.Series(truth))["overconfidence"] < 0.05


def test_many_classes_with_few_votes_each_get_no_confusion_matrices(rng):
    truth = rng.integers(600, size=2000)
    model = CrowdModel().fit(long_table([noisy(truth, 0.8, 600, rng) for _ in range(5)]))
    assert "confusions" not in model.choices_["objective"]
    assert accuracy(model.posterior_, truth) > 0.98


def test_workers_who_always_answer_zero_do_not_win(rng):
    pixels, truth = load_digits(return_X_y=True)
    votes = long_table([noisy(truth, 0.64, 10, rng) for _ in range(5)] + [0 * truth] * 8)
    assert accuracy(fitted(votes, pixels, **QUICK), truth) >= 0.97


def test_loose_copies_are_found_from_votes_alone(rng):
    truth = rng.integers(5, size=1500)
    leader = noisy(truth, 0.3, 5, rng)
    votes = long_table(
        [noisy(truth, 0.7, 5, rng) for _ in range(5)]
        + [noisy(leader, 0.85, 5, rng) for _ in range(8)]
    )
    assert accuracy(fitted(votes), truth) > 0.88


def test_experts_who_agree_are_not_taken_for_copies(rng):
    truth = rng.integers(3, size=1000)
    matrix = np.stack([noisy(truth, a, 3, rng) for a in (0.99, 0.99, 0.99, 0.6, 0.6, 0.6)], 1)
    problem = ClassProblem(
        votes_of(torch.tensor(matrix), 3), SparseColumn.of(torch.full((1000,), -1))
    )
    assert (problem.sources.share == 1).all()


@pytest.mark.parametrize("with_features", [False, True])
def test_confidence_means_what_it_says(with_features, rng):
    truth = rng.integers(4, size=12_000)
    posterior = fitted(
        open_crowd(truth, 4, 40, 3, rng), blobs(truth, 4, 30, 2.0, rng) if with_features else None
    )
    confidence, right = posterior.max(axis=1), posterior.idxmax(axis=1) == truth
    for low, high in ((0.5, 0.7), (0.7, 0.85), (0.85, 0.95), (0.95, 1)):
        inside = confidence.between(low, high)
        assert right[inside].mean() == pytest.approx(confidence[inside].mean(), abs=0.05)


def test_useless_features_change_nothing(rng):
    truth = rng.integers(3, size=400)
    votes = open_crowd(truth, 3, 20, 3, rng)
    np.testing.assert_allclose(fitted(votes, rng.normal(size=(400, 300))), fitted(votes), atol=1e-6)


def test_a_worker_who_is_always_wrong_is_information(rng):
    truth = rng.integers(2, size=600)
    votes = long_table([noisy(truth, a, 2, rng) for a in (0.75, 0.75, 0.75, 0.75, 0)])
    assert accuracy(fitted(votes), truth) > 0.96


@pytest.mark.parametrize("objective", ["auto", "lsr", "mig-kl", "mig-tvd", "brier"])
@pytest.mark.parametrize(
    "columns",
    [
        [[0, 1, 2, 1]],
        [[0, 1, 2, 1]] * 2,
        [[0, 1, 2, 1]] * 5,
        [[0, 1, 2, 1], [0, 1, 2, 1], [-1, 1, -1, -1]],
    ],
    ids=["one source", "two sources", "unanimous", "a worker with one vote"],
)
def test_tiny_crowds_keep_their_votes(columns, objective):
    for features in (None, np.arange(8.0).reshape(4, 2) ** 2):
        posterior = fitted(long_table(np.array(columns)), features, objective)
        assert posterior.idxmax(axis=1).tolist() == [0, 1, 2, 1]


def test_one_vote_an_item_warns_and_features_still_help():
    votes, items, truth = pets(600, votes_an_item=1, apart=5.0)
    with pytest.warns(UserWarning, match="not identifiable"):
        posterior = CrowdModel().fit(votes, items).posterior_
    assert (
        accuracy(posterior, truth) > (votes["label"].to_numpy() == truth.to_numpy()).mean() + 0.15
    )


@pytest.mark.benchmark
def test_weak_features_do_not_spoil_single_votes(rng):
    truth = rng.integers(3, size=3000)
    votes = open_crowd(truth, 3, 30, 1, rng)
    with_features = accuracy(fitted(votes, blobs(truth, 3, 20, 0.8, rng)), truth)
    assert with_features > accuracy(fitted(votes), truth) - 0.01


def test_a_class_that_nobody_voted_for_is_kept_and_unlikely():
    votes, items, truth = pets()
    posterior = CrowdModel(classes=["cat", "dog", "owl", "yak"]).fit(votes, items).posterior_
    assert posterior["yak"].mean() < 0.03
    assert accuracy(posterior, truth) > 0.85


def test_audited_items_keep_their_label_and_expose_a_bad_majority(rng):
    truth = rng.integers(2, size=400)
    votes = long_table([noisy(truth, a, 2, rng) for a in (0.95, 0.5, 0.5)])
    audit = pd.Series(truth).sample(60, random_state=0)
    posterior = CrowdModel().fit(votes, audit=audit).posterior_
    assert (posterior.to_numpy()[audit.index, audit] == 1).all()
    assert accuracy(posterior, truth) > 0.9


@pytest.mark.parametrize("objective", ["auto", "mig-kl"])
def test_shared_parameters_and_blocks_give_good_labels_too(objective, rng, monkeypatch):
    truth = rng.integers(6, size=1500)
    votes = open_crowd(truth, 6, 20, 4, rng)
    full = accuracy(fitted(votes, objective=objective), truth)
    monkeypatch.setattr("crowdgain.models.aggregators.aggregator.MAX_TABLE_CELLS", 10)
    monkeypatch.setattr("crowdgain.models.votes.BLOCK_CELLS", 600)
    assert accuracy(fitted(votes, objective=objective), truth) > full - 0.01


def test_sources_may_give_probabilities(rng):
    truth = rng.integers(2, size=1000)
    p = 1 / (1 + np.exp(-rng.normal(truth - 0.5, 1, (3, 1000))))
    soft = pd.DataFrame(
        {
            "item": np.tile(np.arange(1000), 3),
            "worker": np.repeat(list("abc"), 1000),
            "p_0": 1 - p.ravel(),
            "p_1": p.ravel(),
        }
    )
    hard = accuracy(fitted(long_table((p > 0.5).astype(int))), truth)
    assert accuracy(fitted(soft), truth.astype(str)) > hard + 0.01


def test_features_that_are_trusted_by_chance_do_not_hand_the_labels_to_mig():
    assert simulated.measure(3025)["gain"] > 0
