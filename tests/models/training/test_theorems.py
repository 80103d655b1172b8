"""Training finds the Bayes posteriors, the prior and the workers' matrices."""

import numpy as np
import pandas as pd
import pytest
import torch
from world import World, exact_crowd

import crowdgain
from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.objectives.scoring import brier, lsr_scores, spherical

pytestmark = pytest.mark.slow

PRIOR = np.array([0.65, 0.35])
SIGNAL = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
CONFUSION = np.array([[0.85, 0.15], [0.3, 0.7]])
MIGS = ["mig-kl", "mig-reverse-kl", "mig-pearson", "mig-hellinger", "mig-tvd"]
QUICK = {"folds": 2, "penalty": 0.1, "steps": 50}


def power_score(forecast):
    return 3 * forecast**2 - 2 * (forecast**3).sum(-1, keepdim=True)


@pytest.fixture(scope="module")
def crowd():
    return exact_crowd(PRIOR, SIGNAL, np.stack([CONFUSION] * 4), scale=8000)


@pytest.mark.parametrize(
    "objective",
    ["mig-kl", "lsr", "brier", power_score]
    + [pytest.param(name, marks=pytest.mark.benchmark) for name in [*MIGS[1:], "spherical"]],
)
def test_training_recovers_the_posteriors_and_the_prior(objective, crowd):
    items, votes = crowd
    model = crowdgain.CrowdModel(objective, folds=2, penalty=0.1).fit(votes, items)
    np.testing.assert_allclose(model.prior_, PRIOR, atol=0.03)

    from_features = model.predict_proba(pd.DataFrame({"signal": ["s0", "s1", "s2"]}))
    np.testing.assert_allclose(
        from_features, SIGNAL.T * PRIOR / (PRIOR @ SIGNAL)[:, None], atol=0.06
    )

    labels = votes.pivot(index="item", columns="worker", values="label").to_numpy()
    bayes = PRIOR * CONFUSION.T[labels].prod(1)
    np.testing.assert_allclose(
        model.predict_proba(votes=votes), bayes / bayes.sum(1, keepdims=True), atol=0.06
    )

    if objective not in MIGS:  # a scoring rule recovers the workers' confusions too
        (aggregator,) = model._model.fit.h_b.members
        for learned in aggregator.weights[:-1].exp():
            np.testing.assert_allclose(learned.T, CONFUSION, atol=0.025)


# Two workers can only show how often they agree. Which of them is the good one takes a third view,
# so an h_B that is blind to h_A cannot pass the tests on this crowd.
UNEQUAL = np.array([[[0.95, 0.05], [0.05, 0.95]], [[0.62, 0.38], [0.38, 0.62]]])
CLEAR_SIGNAL = np.array([[0.8, 0.19, 0.01], [0.01, 0.19, 0.8]])


@pytest.fixture(scope="module")
def unequal_pair():
    return exact_crowd(np.array([0.5, 0.5]), CLEAR_SIGNAL, UNEQUAL, scale=3000)


@pytest.mark.parametrize("objective", [*MIGS, "lsr", "brier", "spherical"])
def test_h_b_learns_from_h_a_what_the_votes_cannot_show(objective, unequal_pair):
    items, votes = unequal_pair
    labels = votes.pivot(index="item", columns="worker", values="label").to_numpy()
    bayes = UNEQUAL[0].T[labels[:, 0]] * UNEQUAL[1].T[labels[:, 1]]
    bayes /= bayes.sum(1, keepdims=True)
    model = crowdgain.CrowdModel(objective, **QUICK).fit(votes, items)
    np.testing.assert_allclose(model.predict_proba(votes=votes), bayes, atol=0.08)
    blind = crowdgain.CrowdModel(objective).fit(votes).posterior_
    assert np.abs(blind.to_numpy() - bayes).max() > 0.3


@pytest.mark.parametrize(("objective", "divergence"), [("auto", "kl"), ("mig-pearson", "pearson")])
def test_both_models_climb_and_log_the_named_gain(objective, divergence, unequal_pair):
    items, votes = unequal_pair
    joint = np.einsum("ys,ya,yb->sab", CLEAR_SIGNAL, *UNEQUAL).reshape(3, 4) / 2
    product = np.outer(joint.sum(1), joint.sum(0))
    most = float((DIVERGENCES[divergence].f(torch.tensor(joint / product)).numpy() * product).sum())
    history = (
        crowdgain.CrowdModel(objective, rounds=3, folds=2, penalty=0.1).fit(votes, items).history_
    )
    of_b, of_a = history[f"round3/mig-{divergence}"], history["round3/features"]
    assert of_b[0] < 0.7 * most
    assert of_b[-1] == pytest.approx(most, rel=0.05)
    assert of_a[0] == pytest.approx(0, abs=0.01)
    if objective != "auto":  # whose h_A trains against the whole blend
        assert of_a[-1] == pytest.approx(most, rel=0.05)


def test_lsr_logs_the_likelihood_of_the_votes(crowd):
    counts = crowd[1].pivot(index="item", columns="worker", values="label").value_counts()
    shares = counts / counts.sum()
    (gains,) = crowdgain.CrowdModel("lsr").fit(crowd[1]).history_.values()
    assert gains[-1] == pytest.approx((shares * np.log(shares)).sum(), abs=0.002)


def test_a_given_prior_is_kept(crowd):
    items, votes = crowd
    model = crowdgain.CrowdModel("mig-kl", prior={0: 0.6, 1: 0.4}, **QUICK).fit(votes, items)
    np.testing.assert_allclose(model.prior_, [0.6, 0.4], atol=1e-6)


def test_the_lsr_maximum_is_minus_the_conditional_entropy():
    world = World()

    def expected_gain(h_a, v_b):
        scores = lsr_scores(torch.tensor(h_a).log()[:, None], torch.tensor(v_b).log().T[None])
        return (world.joint * scores.numpy()).sum()

    entropy = -(world.joint * np.log(world.joint / world.joint.sum(1, keepdims=True))).sum()
    assert expected_gain(world.bayes_a, world.b_given_y) == pytest.approx(-entropy, abs=1e-12)
    rng = np.random.default_rng(0)
    for _ in range(200):
        h_a = 0.9 * world.bayes_a + 0.1 * rng.dirichlet(np.ones(2), 3)
        assert (
            expected_gain(h_a, 0.9 * world.b_given_y + 0.1 * rng.dirichlet(np.ones(3), 2))
            < -entropy
        )


@pytest.mark.parametrize("rule", [brier, spherical])
def test_the_built_in_rules_are_strictly_proper(rule):
    forecasts = torch.tensor(np.random.default_rng(0).dirichlet(np.ones(4), 50))
    assert ((forecasts @ rule(forecasts).T).argmax(1) == torch.arange(50)).all()


def test_an_improper_rule_is_refused(crowd):
    with pytest.raises(crowdgain.InputError, match="not proper"):
        crowdgain.CrowdModel(lambda forecast: forecast * 1).fit(crowd[1])


def test_a_scoring_rule_refuses_too_many_forecasts(crowd, monkeypatch):
    monkeypatch.setattr("crowdgain.models.aggregators.aggregator.MAX_TABLE_CELLS", 10)
    with pytest.raises(crowdgain.InputError, match="too many: use lsr"):
        crowdgain.CrowdModel("brier").fit(crowd[1])
