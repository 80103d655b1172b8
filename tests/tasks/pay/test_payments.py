import numpy as np
import pandas as pd
import pytest
import torch
from helpers import pets
from world import World

import crowdgain
from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.payments import Forecasts, score_worker

SMOOTH = ["kl", "reverse-kl", "pearson", "hellinger"]


def sharpened(p, power):
    return p**power / (p**power).sum(1, keepdims=True)


# A strategy is a list of equally likely tables from signal to forecast.
LIES = {
    "noisy": lambda p, prior: [p + np.array([e, -e]) for e in (0.05, -0.05)],
    "exaggerated": lambda p, prior: [sharpened(p, 1.5)],
    "hedged": lambda p, prior: [0.7 * p + 0.3 * prior],
    "constant": lambda p, prior: [np.tile(prior, (3, 1))],
}


def expected_pay(world, tables_a, tables_b, divergence):
    """Exact, over every draw of three tasks. Each worker has two, and they share one."""

    def forecasts(table, signals, tasks):
        return Forecasts(
            torch.tensor(tasks),
            torch.zeros(2, dtype=torch.long),
            torch.tensor(table[signals[tasks]]),
            1,
        )

    total, prior = 0.0, torch.tensor(world.prior)
    for shared in np.ndindex(3, 3):
        for only_a, only_b in np.ndindex(3, 3):
            chance = world.joint[shared] * world.product[only_a, only_b]
            signals_a, signals_b = (
                np.array([only_a, shared[0], 0]),
                np.array([0, shared[1], only_b]),
            )
            scores = [
                score_worker(
                    forecasts(a, signals_a, [0, 1]),
                    forecasts(b, signals_b, [1, 2]),
                    prior,
                    DIVERGENCES.get(divergence),
                ).value
                for a in tables_a
                for b in tables_b
            ]
            total += chance * np.mean(scores)
    return total


@pytest.mark.parametrize("divergence", SMOOTH)
def test_honesty_earns_the_mutual_information_and_every_lie_less(divergence):
    world = World()
    honest = expected_pay(world, [world.bayes_a], [world.bayes_b], divergence)
    assert honest == pytest.approx(world.information(divergence), abs=1e-10)
    for lie in LIES.values():
        lying = lie(world.bayes_a, world.prior)
        assert expected_pay(world, lying, [world.bayes_b], divergence) < honest - 1e-4
        assert (
            expected_pay(world, lying, lie(world.bayes_b, world.prior), divergence) < honest - 1e-4
        )


@pytest.mark.parametrize("divergence", SMOOTH)
def test_a_joint_permutation_ties_under_a_uniform_prior(divergence):
    world = World((0.5, 0.5))
    swapped = expected_pay(
        world, [world.bayes_a[:, [1, 0]]], [world.bayes_b[:, [1, 0]]], divergence
    )
    assert swapped == pytest.approx(world.information(divergence), abs=1e-10)


def test_in_a_single_task_lying_alone_loses():
    world = World()
    honest = expected_pay(world, [world.bayes_a], [world.bayes_b], None)
    assert honest == pytest.approx(world.information("kl"), abs=1e-10)
    for lie in LIES.values():
        assert (
            expected_pay(world, lie(world.bayes_a, world.prior), [world.bayes_b], None)
            < honest - 1e-4
        )


def table(**forecasts):
    rows = [
        (item, worker, 1 - p, p)
        for worker, own in forecasts.items()
        for item, p in enumerate(own)
        if p is not None
    ]
    return pd.DataFrame(rows, columns=["item", "worker", "p_sun", "p_rain"])


THREE = table(
    a=[0.7, 0.1, 0.5, None],
    b=[0.6, 0.2, 0.4, 0.9],
    c=[None, 0.3, 0.8, 0.7],
    alone=[None] * 4 + [0.5],
)


@pytest.mark.filterwarnings("ignore:1 workers have no usable peer")
class TestPay:
    def pay(self, forecasts=THREE, **options):
        return crowdgain.pay(forecasts, prior=[0.6, 0.4], **options).set_index("worker")

    @pytest.mark.parametrize("divergence", SMOOTH)
    def test_a_score_is_the_mean_gain_over_peers(self, divergence):
        def rows(worker):
            return (
                THREE[THREE["worker"] == worker]
                .set_index("item")[["p_sun", "p_rain"]]
                .reindex(range(4))
            )

        gains = [crowdgain.mig(rows("a"), rows(peer), [0.6, 0.4], divergence) for peer in "bc"]
        found = self.pay(divergence=divergence).loc["a"]
        assert (found["score"], found["n_tasks"], found["n_peers"]) == (
            pytest.approx(np.mean(gains)),
            3,
            2,
        )
        assert self.pay(divergence=divergence, pairs={"a": "c"}).loc["a", "score"] == pytest.approx(
            gains[1]
        )

    def test_a_worker_without_a_peer_is_listed_and_gets_the_minimum(self):
        paid = self.pay(budget=100, minimum=5)
        assert (paid.loc["alone", "status"], paid.loc["alone", "amount"]) == ("no usable peer", 5)
        assert np.isnan(paid.loc["alone", "score"])
        assert paid["amount"].sum() == pytest.approx(100)
        assert 20 < self.pay(budget=100, minimum=5, scaling="fixed")["amount"].sum() < 100

    def test_percentages_and_a_single_probability_read_alike(self):
        expected = self.pay()["score"]
        percent = THREE.assign(p_sun=THREE["p_sun"] * 100, p_rain=THREE["p_rain"] * 100)
        signed = THREE.drop(columns="p_sun").assign(p_rain=[f"{100 * p}%" for p in THREE["p_rain"]])
        for forecasts in (
            percent,
            percent.drop(columns="p_sun"),
            THREE.drop(columns="p_sun"),
            signed,
        ):
            pd.testing.assert_series_equal(self.pay(forecasts)["score"], expected)

    def test_a_single_prior_belongs_to_the_single_column(self):
        single = THREE.drop(columns="p_sun").rename(columns={"p_rain": "p_hail"})
        np.testing.assert_allclose(crowdgain.pay(single, prior=[0.4])["score"], self.pay()["score"])

    def test_a_forecast_of_zero_counts_as_the_floor(self):
        paid = self.pay(table(a=[0.0], b=[1.0]), mechanism="single-task")
        assert paid.loc["a", "score"] == pytest.approx(np.log(1e-4 / 0.6 + 1e-4 / 0.4), abs=1e-3)

    def test_bad_input_is_refused(self):
        with pytest.raises(crowdgain.InputError, match=r"row 1: .* is no distribution"):
            self.pay(THREE.replace({"p_rain": {0.1: 0.6}}))
        with pytest.raises(crowdgain.InputError, match="cannot pay 4 workers"):
            self.pay(budget=10, minimum=5)
        with pytest.raises(crowdgain.InputError, match="divergence"):
            self.pay(divergence="tvd")

    def test_an_estimated_prior_warns(self):
        with pytest.warns(UserWarning, match="assumes a known one"):
            crowdgain.pay(THREE)


def test_the_standard_error_matches_the_spread_of_scores():
    world, found = World(), []
    for seed in range(150):
        a, b = (
            Forecasts(
                torch.arange(200), torch.zeros(200, dtype=torch.long), torch.tensor(p[signals]), 1
            )
            for p, signals in zip(
                (world.bayes_a, world.bayes_b), world.sample(200, seed), strict=True
            )
        )
        found.append(score_worker(a, b, torch.tensor(world.prior), DIVERGENCES["kl"]))
    assert np.mean([s.standard_error for s in found]) == pytest.approx(
        np.std([s.value for s in found]), rel=0.2
    )


@pytest.mark.parametrize("with_items", [False, True])
def test_hard_votes_pay_better_workers_more(with_items):
    votes, items, truth = pets(900)
    paid = crowdgain.pay(votes, prior=[1 / 3] * 3, items=items if with_items else None).set_index(
        "worker"
    )
    right = (votes["label"] == truth[votes["item"]].to_numpy()).groupby(votes["worker"]).mean()
    assert paid["score"].corr(right) > 0.8
    assert (paid["n_peers"] == 1).all() == with_items


@pytest.mark.parametrize("scaling", ["share", "fixed"])
def test_pay_grows_with_the_tasks_done_and_only_for_honest_work(scaling, rng):
    truth = rng.integers(2, size=2000)

    def honest(n):
        return np.where(truth ^ (rng.random(2000) < 0.1), 0.9, 0.1)[:n]

    own = {"busy": honest(2000), "half": honest(1000), "few": honest(10), "peer": honest(2000)}

    def paid(**changed):
        forecasts = table(**own | {"guesses": rng.permutation(own["busy"])} | changed)
        pairs = dict.fromkeys(["busy", "half", "few", "guesses"], "peer") | {"peer": "busy"}
        rows = crowdgain.pay(forecasts, prior=[0.5, 0.5], budget=100, scaling=scaling, pairs=pairs)
        return rows.set_index("worker")["amount"]

    amounts = paid()
    assert amounts["busy"] / amounts["half"] == pytest.approx(2, rel=0.25)
    assert amounts["few"] < amounts["busy"] / 50
    assert amounts["guesses"] == 0
    assert paid(half=np.where(own["half"] > 0.5, 0.999, 0.001))["half"] < amounts["half"]
    padded = np.append(own["half"], rng.choice([0.1, 0.9], 1000))
    assert paid(half=padded)["half"] < amounts["half"]
