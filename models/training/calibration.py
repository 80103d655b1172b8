"""Honest probabilities without truth: temper each view until it forecasts held-out votes best."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, fits_tables
from crowdgain.models.aggregators.confusions import vote_score
from crowdgain.models.objectives.scoring import lsr_scores
from crowdgain.models.problem import Problem

_OVERLAPS = (0.0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5)
_SHARPNESSES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 1.2, 1.5, 1.8, 2.2, 3.0)


def caution(problem: Problem) -> Tensor:
    """A factor for each person's weight, which was fitted on the very votes that it weighs."""
    n = problem.votes.by_worker.sum(1) / problem.votes.n_classes
    return 1 - 0.25 / (1 + n / 50) * ~problem.sources.is_rule


def vote_overlap(problem: Problem, model: Aggregator) -> Tensor:
    """How far votes on one item repeat each other, judged by forecasting each from the rest.

    A hard item misleads many workers at once, so ten votes are worth less than ten independent
    ones. `model` must hold confusion matrices.
    """
    if not fits_tables(problem.votes):
        return torch.zeros(())
    best, best_score = torch.zeros(()), -torch.inf
    for overlap in torch.tensor(_OVERLAPS):  # the score has one peak
        score = vote_score(problem, replace(model, overlap=overlap))
        if score < best_score + 1e-5:
            break
        best, best_score = overlap, score
    return best


class Sharpness(NamedTuple):
    gain: float  # nats an item over the prior
    power: float
    significant: bool


def feature_sharpness(lift: Tensor, prior: Tensor, evidence: Tensor, most: float) -> Sharpness:
    """The power of out-of-fold h_A / p that best forecasts the votes.

    Its gain is significant at three standard errors, which useless features do not reach.
    """
    baseline = lsr_scores(prior.log(), evidence)
    tried = []
    for power in (value for value in _SHARPNESSES if value <= most):
        gains = lsr_scores((power * lift + prior.log()).log_softmax(-1), evidence) - baseline
        gain = float(gains.mean())
        significant = len(gains) > 1 and gain > 1e-3 + 3 * float(gains.std()) / len(gains) ** 0.5
        tried.append(Sharpness(gain, power, significant))
    best = max(tried)
    return best._replace(significant=any(each.significant for each in tried))
