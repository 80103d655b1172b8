"""Raters on a scale: a rating is the item's value, plus the rater's bias, plus their noise.

Bias and noise are learned only from the differences among ratings of the same item. So a rater who
was given the best items is not taken for a lenient one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.problem import Problem

_STEPS, _DAMPING = 30, 0.7
_FINEST = 0.02  # the least variance of a rating, in squared steps of the scale
_STRAY = 0.01  # the share of ratings that may land anywhere


@dataclass(frozen=True)
class Raters:
    problem: Problem  # with plain votes
    bias: Tensor  # of each rater, in the scale's units; positive is lenient
    variance: Tensor

    @classmethod
    def fit(
        cls, problem: Problem, lift: Tensor | None = None, report: Report = unreported
    ) -> Raters:
        """Restricted maximum likelihood. `lift`, the log of h_A / p, is one more unbiased rater."""
        problem = problem.hardened
        votes, scale, share = problem.votes, _scale(problem), problem.sources.share.double()
        item, rater, said, n = votes.item, votes.worker, scale[votes.label], votes.by_worker.sum(1)
        finest = _FINEST * scale.diff().min() ** 2
        anchor, anchor_weight = _anchors(problem, lift, finest)
        usual = assumed = (1 - constants.USUAL_ACCURACY) * said.var(correction=0) + finest
        bias, variance = torch.zeros_like(share), usual.expand_as(share)
        for step in range(1, _STEPS + 1):
            weight, fair = (share / variance)[rater], said - bias[rater]
            total = (torch.bincount(item, weight, votes.n_items) + anchor_weight)[item]
            value = torch.bincount(item, weight * fair, votes.n_items) + anchor * anchor_weight
            error = fair - value[item] / total
            # A rating that sets its item's value by itself shows nothing about its rater.
            checked, slope, squares = (
                torch.bincount(rater, each, len(n))
                for each in (1 - weight / total, error, error**2)
            )
            ridge = variance / (constants.HARSHNESS_SPREAD**2 * usual)
            bias = bias + _DAMPING * (slope - ridge * bias) / (checked + ridge)
            bias = (bias - bias @ n.double() / n.sum()) * (n > 0)
            usual = ((squares.sum() + assumed) / (checked.sum() + 1)).maximum(finest)
            few = constants.PRIOR_VOTES
            variance = ((squares + few * usual) / (checked + few)).maximum(finest)
            misfit = squares / variance + checked * (2 * math.pi * variance).log()
            report(step, _STEPS, float(-misfit.sum() / 2 / (votes.per_item > 0).sum()))
        return cls(problem, bias, variance)

    def alike(self) -> Raters:
        """Every rater counts the same, as in the mean vote."""
        n = self.problem.votes.by_worker.sum(1).double()
        return replace(
            self, bias=0 * self.bias, variance=(self.variance @ n / n.sum()).expand_as(n)
        )

    def aggregator(self, balance_power: float = 0.5) -> Aggregator:
        """Ratings are read under the class balance to this power; at 0 they stand at face value."""
        problem, scale = self.problem, _scale(self.problem)
        miss = scale[:, None] - self.bias[:, None, None] - scale
        weights = (-(miss**2) / (2 * self.variance[:, None, None])).float()
        prior = problem.vote_balance if problem.prior is None else problem.prior
        power = balance_power if problem.prior is None else 1.0
        overlap, if_voted = torch.tensor(constants.OVERLAP), (power - 1) * prior.log()
        return Aggregator(weights, problem.sources.share, prior, 0 * prior, overlap, if_voted)

    def vote_probabilities(self, lift: Tensor | None = None) -> Tensor:
        """Each rating's probability, as forecast from the others on its item."""
        votes, scale = self.problem.votes, _scale(self.problem)
        item, bias = votes.item, self.bias[votes.worker]
        weight = (self.problem.sources.share / self.variance)[votes.worker]
        fair, noise = scale[votes.label] - bias, self.variance[votes.worker]
        spread = (fair.var(correction=0) - noise.mean()).maximum(0.05 * noise.mean())
        anchor, anchor_weight = _anchors(self.problem, lift, _FINEST * scale.diff().min() ** 2)

        def of_others(own: Tensor, beside: Tensor) -> Tensor:
            return (torch.bincount(item, own, votes.n_items) + beside)[item] - own

        total = of_others(weight, anchor_weight + 1 / spread)
        mean = (
            of_others(weight * fair, anchor * anchor_weight + fair.mean() / spread) / total + bias
        )
        ends = torch.tensor([math.inf]).double()
        edges = torch.cat([-ends, (scale[1:] + scale[:-1]) / 2, ends])
        low, high = (
            torch.special.ndtr((edges[votes.label + end] - mean) / (1 / total + noise).sqrt())
            for end in (0, 1)
        )
        return ((1 - _STRAY) * (high - low) + _STRAY / len(scale)).float()


def _scale(problem: Problem) -> Tensor:
    assert problem.scale is not None
    return problem.scale.double()


def _anchors(problem: Problem, lift: Tensor | None, finest: Tensor) -> tuple[Tensor, Tensor]:
    """What gold labels and features say of each item's value, and the precision of that."""
    scale, known = _scale(problem), problem.gold >= 0
    value, weight = torch.zeros(2, len(known), dtype=torch.float64)
    if lift is not None:
        forecast = (lift + problem.vote_balance.log()).softmax(1).double()
        value = forecast @ scale
        weight = lift.any(1) / (forecast @ scale**2 - value**2).clamp_min(4 * finest)
    return torch.where(known, scale[problem.gold], value), torch.where(known, 1 / finest, weight)


def mean_and_spread(posterior: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The expected rating of each item, and its standard deviation."""
    centre = scale.mean()  # or the two terms of the variance could swamp their difference
    values = (scale - centre).to(posterior.dtype)
    mean = posterior @ values
    return mean + centre, (posterior @ values**2 - mean**2).clamp_min(0).sqrt()
