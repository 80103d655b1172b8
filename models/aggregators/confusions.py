"""Workers' confusion matrices from expected counts, shrunk as far as held-out votes ask."""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import (
    Aggregator,
    as_table,
    discount,
    scaled,
    with_gold,
)
from crowdgain.models.objectives.scoring import leave_one_out
from crowdgain.models.problem import USUAL_ACCURACY, Problem

_SKILL_VOTES = 5.0  # a worker's accuracy is shrunk toward the crowd's by this many votes
_SHRINKAGES = (5.0, 12.0, 30.0, 100.0, 1000.0)  # and each row of a matrix by one of these


def accuracy_weights(hits: Tensor, n: Tensor, voice: Tensor, k: int) -> Tensor:
    """The weight of workers who are right equally often on every class and err at random."""
    crowd = (hits @ voice + 10 * USUAL_ACCURACY) / (n @ voice + 10)
    accuracy = (hits + _SKILL_VOTES * crowd) / (n + _SKILL_VOTES)
    return accuracy.logit(1e-4) + torch.tensor(k - 1.0).log()


def confusions(counts: Tensor, voice: Tensor, shrinkage: float) -> Tensor:
    """P(label | class) as workers x labels x classes, from expected counts of the same shape."""
    return (counts + shrinkage * _expected(counts, voice)) / (counts.sum(1, True) + shrinkage)


def _expected(counts: Tensor, voice: Tensor) -> Tensor:
    """The crowd's matrix tilted to each worker's skill: one parameter a worker, not k²."""
    k = counts.shape[1]
    eye = torch.eye(k)
    usual = USUAL_ACCURACY * eye + (1 - USUAL_ACCURACY) / (k - 1) * (1 - eye)
    crowd = (voice @ counts.flatten(1)).view(k, k) + (k + 1) * usual
    crowd = crowd / crowd.sum(0)
    seen, right = counts.sum(1), crowd.diagonal()
    n = seen.sum(1)
    expected = (seen @ right + 1e-3 * right.mean()) / (n + 1e-3)
    hits = counts.diagonal(dim1=1, dim2=2).sum(1)
    accuracy = (hits + _SKILL_VOTES * expected) / (n + _SKILL_VOTES)
    odds = (accuracy.logit(1e-5) - expected.logit(1e-5)).exp()
    tilted = crowd * (1 + (odds[:, None, None] - 1) * eye)
    return tilted / tilted.sum(1, keepdim=True)


def best_shrinkage(
    problem: Problem, model: Aggregator, counts: Tensor, lift: Tensor | None
) -> tuple[float, float]:
    """The shrinkage that best forecasts each vote when its item is taken out of `counts`,
    and that forecast's mean log score."""
    rows, votes, counted = problem.held_out
    k, table = votes.n_classes, as_table(model.weights, votes.n_classes)
    base = model.prior.log() + (torch.zeros(len(rows), k) if lift is None else lift[rows])
    base = with_gold(base, problem.gold[rows])
    own = (model.evidence(votes) + base).softmax(-1)[votes.item] * votes.mass[:, None]
    belief = (leave_one_out(votes, scaled(table, model.share)) + base[votes.item]).softmax(-1)
    expected = _expected(counts, problem.voice).reshape(-1, k)[votes.cell]
    said = (counts.reshape(-1, k)[votes.cell] - own).clamp_min(0)
    seen = (counts.sum(1)[votes.worker] - own).clamp_min(0)
    scores = [
        float((belief * (said + s * expected) / (seen + s)).sum(1).log() @ counted)
        for s in _SHRINKAGES
    ]
    # The strongest of those that are all but best, so that rounding cannot decide.
    best = max(i for i, score in enumerate(scores) if score >= max(scores) - 1e-4)
    return _SHRINKAGES[best], scores[best]


def vote_score(problem: Problem, model: Aggregator) -> float:
    """The mean log score of each vote's forecast from the item's other votes."""
    _, votes, counted = problem.held_out
    table = as_table(model.weights, votes.n_classes).log_softmax(1)
    others = leave_one_out(votes, scaled(table, model.share))
    if model.overlap > 0:
        others = others * discount(votes.per_item[votes.item] - 1, model.overlap)[:, None]
    belief = (others + model.prior.log()).log_softmax(-1)
    return float((belief + table.flatten(0, 1)[votes.cell]).logsumexp(-1) @ counted)
