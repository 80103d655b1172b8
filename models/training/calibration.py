"""Honest probabilities without truth: temper h_B for mistakes that the votes share, and h_A until
it forecasts the votes of held-out items best."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, as_table, discount, fits_tables
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.scoring import lsr_scores
from crowdgain.models.problem import Problem

_SHARPNESSES = (0.1, 0.2, 0.3, *(2 ** (step / 6) for step in range(-8, 10)))  # up to 2.8


def assumed_overlap(misfit: float) -> float:
    """How far the votes on one item are taken to repeat each other.

    `misfit` is how much worse one accuracy a worker forecasts a vote than the richer models. At
    zero the mistakes look random. Above it they follow a pattern, and then some are shared.
    """
    return constants.OVERLAP * (1 - math.exp(-misfit / constants.INDEPENDENT_MISFIT))


def tempered(problem: Problem, fit: Aggregator, overlap: float) -> Aggregator:
    """The fit, with each vote worth less the more of them an item has."""
    n = problem.votes_an_item(fit.share)
    worth = discount(n, torch.tensor(overlap))
    if problem.sources.mostly_rules:  # their silence counts too, so every item has as many
        return replace(fit, share=fit.share * worth, silence=fit.silence * worth)
    weights = fit.weights
    if fits_tables(problem.votes):  # the prior fades too, or doubt would favour the commonest class
        weights = as_table(weights, len(fit.prior)) + (1 - 1 / worth) / n * fit.prior.log()
    # The aggregator counts copies among an item's votes, which `share` has already discounted.
    cast = problem.votes_an_item(torch.ones_like(fit.share))
    return replace(fit, weights=weights, overlap=(1 / worth - 1) / (cast - 1).clamp_min(1e-3))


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
        gains = lsr_scores(log_softmax(power * lift + prior.log()), evidence) - baseline
        gain = float(gains.mean())
        significant = len(gains) > 1 and gain > 1e-3 + 3 * float(gains.std()) / len(gains) ** 0.5
        tried.append(Sharpness(gain, power, significant))
    best = max(tried)
    return best._replace(significant=any(each.significant for each in tried))
