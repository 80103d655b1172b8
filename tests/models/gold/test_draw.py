"""An audit's items are drawn with the probabilities that it says, and its intervals hold."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import f1_score, precision_score, recall_score

from crowdgain import CrowdModel
from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.gold.audit import label_with_audit
from crowdgain.models.gold.class_estimates import (
    class_totals,
    estimate_precision,
    estimate_recall,
    estimate_shares,
)
from crowdgain.models.gold.draw import draw_items, draw_probabilities
from crowdgain.models.gold.sample import Draw
from crowdgain.models.problem import ClassProblem
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.expert.sheets import audit as sheets

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("n", [1, 12, 35, 40])
def test_each_item_is_drawn_as_often_as_its_probability_says(n, rng):
    posterior = np.vstack([rng.dirichlet([0.3] * 3, 30), np.eye(3)[[0] * 10]])
    probabilities = draw_probabilities(posterior, 1 - posterior.max(1), n, rng)
    assert probabilities.sum() == pytest.approx(n)
    assert probabilities.min() > 0 and probabilities.max() <= 1
    draws = np.array([draw_items(probabilities, rng) for _ in range(4000)])
    assert all(len(set(drawn)) == n for drawn in draws)
    np.testing.assert_allclose(
        np.bincount(draws.ravel(), minlength=40) / 4000, probabilities, atol=0.03
    )
    first = np.bincount(draws[:, 0], minlength=40) / 4000  # so whoever stops early has a sample
    np.testing.assert_allclose(first, probabilities / n, atol=0.03)


def test_another_processors_rounding_hardly_changes_the_draw(rng):
    def drawn(posterior):
        seeded = np.random.default_rng(1)
        probabilities = draw_probabilities(posterior, 1 - posterior.max(1), 100, seeded)
        return set(draw_items(probabilities, seeded))

    posterior = rng.dirichlet([0.5] * 3, 2000)
    assert (
        len(drawn(posterior) & drawn(posterior * rng.normal(1, 0.003, (2000, 3)).clip(max=1))) > 92
    )


def test_a_rare_class_gets_its_share_although_nothing_is_in_doubt(rng):
    label = (np.arange(5000) < 50) * 2 + (np.arange(5000) >= 2500)
    posterior = np.eye(3)[label] * 0.98 + [0.01, 0.01, 0.0]
    assert draw_probabilities(posterior, np.zeros(5000), 100, rng)[:50].sum() > 8


def test_a_pool_that_is_thinned_first_keeps_honest_probabilities(rng, monkeypatch):
    monkeypatch.setattr(sheets, "_MAX_CELLS", 600)
    truth = rng.integers(2, size=3000)
    model = CrowdModel("majority").fit(long_table([noisy(truth, 0.8, 2, rng) for _ in range(3)]))
    drawn = pd.concat([model.audit(100, seed) for seed in range(20)])
    assert (1 / drawn["audit_probability"]).sum() / 20 == pytest.approx(3000, rel=0.1)


def holds(estimates, actual):
    return np.atleast_1d(
        (np.asarray(estimates.low) <= actual) & (actual <= np.asarray(estimates.high))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "first_pool"),
    [pytest.param("auto", 500, marks=pytest.mark.benchmark), ("majority", 1000)],
)
def test_the_intervals_hold_where_the_sources_share_mistakes(objective, first_pool, rng):
    """The first of two rounds is drawn from `first_pool` items, which are the easier ones."""
    truth = rng.choice(3, 1000, p=[0.7, 0.25, 0.05])
    looks = np.append(noisy(truth[:500], 0.9, 3, rng), noisy(truth[500:], 0.7, 3, rng))
    table = long_table([noisy(looks, 0.85, 3, rng) for _ in range(5)])
    trained = CrowdModel(objective).fit(table)._trained
    fit, votes = trained.model.fit, trained.data.problem.votes.take(trained.data.input_order)
    posterior = fit.posterior(votes).numpy()
    held = []
    for _ in range(150):
        gold, draws = torch.full((1000,), -1), []
        for size in (first_pool, 1000):
            pool = (gold[:size] < 0).nonzero()[:, 0]
            probabilities = draw_probabilities(posterior[pool], 1 - posterior[pool].max(1), 75, rng)
            rows = draw_items(probabilities, rng)
            lift = torch.tensor(probabilities[rows] * len(pool) / 75)
            mask = None if size == 1000 else torch.arange(1000) < size
            draws.append(Draw(pool[rows], lift, lift[:0], 75 / len(pool), mask))
            gold[pool[rows]] = torch.tensor(truth)[pool[rows]]
        problem = ClassProblem(votes, SparseColumn.of(gold))
        found = label_with_audit(FitResult(fit, None), problem, draws)
        (totals,) = class_totals(
            problem,
            found.sample.posterior,
            found.label,
            lambda *own: fit.members(own[-1]).float(),
            None,
        )
        others = truth[gold < 0], found.label[gold < 0].numpy()
        pairs = [
            (found.audit.accuracy, np.equal(*others).mean()),
            (found.audit.more["macro_f1"], f1_score(*others, average="macro")),
            (estimate_shares(totals, found.sample), np.bincount(truth) / 1000),
            (estimate_precision(totals, found.sample), precision_score(*others, average=None)),
            (estimate_recall(totals, found.sample), recall_score(*others, average=None)),
        ]
        held.append(np.concatenate([holds(*pair) for pair in pairs]))
    assert np.mean(held) > 0.93
    assert np.mean(held, 0).min() > 0.88  # 150 draws measure one of them only to 4 points
