import numpy as np
import pytest
import torch
from world import World

import crowdgain
from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.objectives.gains import Mig
from crowdgain.models.objectives.mig import mig_gain

A, B = [[0.7, 0.3], [0.1, 0.9], [0.5, 0.5]], [[0.6, 0.4], [0.2, 0.8], [0.4, 0.6]]
REFERENCE = {"kl": 0.209668, "reverse-kl": 0.196758, "pearson": 0.460800, "hellinger": 0.101169}


@pytest.mark.parametrize(("divergence", "expected"), REFERENCE.items())
def test_the_gain_in_the_papers_figure(divergence, expected):
    assert crowdgain.mig(A, B, [0.5, 0.5], divergence) == pytest.approx(expected, abs=5e-7)


def brute_force(a, b, prior, divergence, in_a, in_b):
    k = {
        (i, j): (a[i] * b[j] / prior).sum()
        for i in in_a.nonzero()[:, 0].tolist()
        for j in in_b.nonzero()[:, 0].tolist()
    }
    rewards = [divergence.reward(value) for (i, j), value in k.items() if i == j]
    penalties = [divergence.penalty(value) for (i, j), value in k.items() if i != j]
    return sum(rewards) / len(rewards) - sum(penalties) / len(penalties)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("name", DIVERGENCES)
def test_fast_penalties_equal_the_sum_over_pairs_in_value_and_gradient(name, partial, monkeypatch):
    monkeypatch.setattr("crowdgain.models.objectives.mig._PAIRS_AT_ONCE", 40)  # several blocks
    torch.manual_seed(0)
    inputs = [
        torch.randn(shape, dtype=torch.float64).softmax(-1).requires_grad_()
        for shape in ((11, 4), (11, 4), (4,))
    ]
    masks = (torch.rand(2, 11) < (0.7 if partial else 1)).double()
    divergence = DIVERGENCES[name].stand_in or DIVERGENCES[name]
    fast, slow = (gain(*inputs, divergence, *masks) for gain in (mig_gain, brute_force))
    torch.testing.assert_close(fast, slow)
    torch.testing.assert_close(torch.autograd.grad(fast, inputs), torch.autograd.grad(slow, inputs))


def test_sampled_pairs_are_unbiased():
    torch.manual_seed(0)
    a, b = torch.randn(2, 30, 3).softmax(-1)
    gain = [torch.full((3,), 1 / 3), DIVERGENCES["hellinger"]]
    orders = [torch.randperm(30) for _ in range(400)]
    sampled = np.mean([mig_gain(a[order], b[order], *gain, partners=4) for order in orders])
    assert sampled == pytest.approx(float(mig_gain(a, b, *gain)), abs=0.003)


def test_total_variation_trains_on_a_rounded_gain_that_has_a_gradient():
    a, everyone = torch.tensor(A, requires_grad=True), torch.ones(3)
    gain = Mig("tvd").gain(
        a[:2], torch.tensor(B[:2]), torch.tensor([0.5, 0.5]), everyone[:2], everyone[:2]
    )
    assert crowdgain.mig(A[:2], B[:2], [0.5, 0.5], "tvd") == pytest.approx(2)
    k = 2 * np.array(A[:2]) @ np.array(B[:2]).T
    root = np.sqrt((k - 1) ** 2 + 1)
    reward, penalty = (k - 1) / root, k * (k - 1) / root - root + 1
    assert gain.item() == pytest.approx(reward.trace() / 2 - penalty[::-1].trace() / 2, abs=1e-5)
    assert torch.autograd.grad(gain, a)[0].abs().sum() > 0


@pytest.mark.parametrize("divergence", DIVERGENCES)
def test_bayes_posteriors_expect_exactly_the_mutual_information(divergence):
    world = World()
    gain = world.expect(
        lambda a, b: crowdgain.mig(world.bayes_a[a], world.bayes_b[b], world.prior, divergence)
    )
    assert gain == pytest.approx(world.information(divergence), abs=1e-10)


@pytest.mark.parametrize("divergence", DIVERGENCES)
def test_constant_predictors_gain_at_most_zero(divergence):
    rng = np.random.default_rng(0)
    for a, b, prior in rng.dirichlet(np.ones(3), (30, 3)):
        assert crowdgain.mig([a] * 4, [b] * 4, prior, divergence) <= 1e-12


def test_a_row_of_nan_is_an_item_that_the_view_lacks():
    a, b = np.array([*A, [np.nan] * 2]), np.array([*B, [0.9, 0.1]])
    masks = torch.tensor([1.0, 1, 1, 0]), torch.ones(4)
    expected = brute_force(
        torch.tensor(a), torch.tensor(b), torch.tensor(0.5), DIVERGENCES["kl"], *masks
    )
    assert crowdgain.mig(a, b, [0.5, 0.5]) == pytest.approx(float(expected))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, B[:2], [0.5, 0.5]), "shapes"),
        ((A, [[0.6, 0.4], [0.9, 0.8], [0.4, 0.6]], [0.5, 0.5]), "p_b, row 1"),
        ((A, B, [1, 0]), "above 0"),
        ((A[:1], B[:1], [0.5, 0.5]), "two items"),
        ((A, B, [0.5, 0.5], "js"), "unknown divergence"),
    ],
)
def test_bad_forecasts_are_refused(arguments, message):
    with pytest.raises(crowdgain.InputError, match=message):
        crowdgain.mig(*arguments)
