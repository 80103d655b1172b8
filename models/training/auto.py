"""The `auto` objective: which fits to blend, and how far to trust each.

No one fit is safe. Confusion matrices mistake correlated workers for experts, one accuracy a
worker collapses when workers are biased, and the gain that each reports cannot tell. Their errors
differ, though, and three checks that need no truth expose a fit that has gone astray.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, fits_tables
from crowdgain.models.aggregators.likelihood import Likelihood, matrix_advantage
from crowdgain.models.objectives import Mig, Objective
from crowdgain.models.problem import Problem

# Each with its weight before the checks.
CANDIDATES: dict[str, tuple[Objective, float]] = {
    "lsr-matrices": (Likelihood(balance="uniform"), 1.0),
    "lsr-accuracy": (Likelihood(matrices=False, balance="votes"), 5.0),
    "mig-kl": (Mig("kl"), 1.5),
}
_DRIFT = 0.3
_MISFIT = 0.12  # nats a vote
_INFORMATION_POWER = 10
_MOST_CELLS = 2**20


def candidates(problem: Problem) -> tuple[dict[str, Objective], str]:
    """The fits to try, and why."""
    alone: dict[str, Objective] = {"lsr": Likelihood()}
    if problem.sources.mostly_rules:
        return alone, "most votes come from rules, which lsr weighs by when they fire"
    if not fits_tables(problem.votes):
        return alone, "too many workers and classes for matrices: one accuracy a worker"
    fits = {name: objective for name, (objective, _) in CANDIDATES.items()}
    return fits, "weighted by class balance, held-out votes and agreement with any features"


def blend_weights(
    problem: Problem, members: dict[str, Aggregator], lift: Tensor | None
) -> list[float]:
    if len(members) == 1:
        return [1.0]
    rows = problem.votes.sample(_MOST_CELLS // problem.votes.n_classes)
    rows = rows[problem.votes.per_item[rows] > 0]
    votes = problem.votes.take(rows)
    expected = problem.vote_balance if problem.prior is None else problem.prior
    scores = []
    for name, member in members.items():
        forecast = member.forecast(votes)
        found = (forecast.sum(0) + 10 * expected) / (len(forecast) + 10)
        drift = float((found / expected).log().abs() @ expected)
        score = math.log(CANDIDATES[name][1]) - (drift / _DRIFT) ** 2
        if name == "lsr-accuracy":
            score -= max(0.0, matrix_advantage(problem, members["lsr-matrices"], member)) / _MISFIT
        if lift is not None:
            features = (lift[rows] + expected.log()).softmax(-1)
            score += _INFORMATION_POWER * math.log(_information(features, forecast) + 1e-3)
        scores.append(score)
    return torch.tensor(scores, dtype=torch.float64).softmax(0).tolist()


def _information(a: Tensor, b: Tensor) -> float:
    """Shannon information between h_A's forecast and h_B's label, which boldness cannot raise."""
    joint = torch.zeros(b.shape[1], a.shape[1]).index_add_(0, b.argmax(1), a) / len(a) + 1e-12
    return float((joint * (joint / torch.outer(joint.sum(1), joint.sum(0))).log()).sum())
