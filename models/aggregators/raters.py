"""Raters on a scale: a rating is the item's value, plus the rater's bias, plus their noise.

Bias and noise are learned only from the differences among ratings of the same item. So a rater who
was given the best items is not taken for a lenient one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.blocks import Column
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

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
        n, anchors = votes.by_worker.sum(1), _anchors(problem, lift)
        finest, n_voted = _finest(scale), int(votes.per_item.count_nonzero())
        spread = _mean_and_variance(scale, votes.by_worker.sum(0))[1]
        usual = assumed = (1 - constants.USUAL_ACCURACY) * spread + finest
        bias, variance = torch.zeros_like(share), usual.expand_as(share)
        for step in range(1, _STEPS + 1):
            errors = partial(_errors, scale, bias, share / variance)
            checked, slope, squares = votes.total(errors, anchors)
            ridge = variance / (constants.HARSHNESS_SPREAD**2 * usual)
            bias = bias + _DAMPING * (slope - ridge * bias) / (checked + ridge)
            bias = (bias - bias @ n.double() / n.sum()) * (n > 0)
            usual = ((squares.sum() + assumed) / (checked.sum() + 1)).maximum(finest)
            few = constants.PRIOR_VOTES
            variance = ((squares + few * usual) / (checked + few)).maximum(finest)
            misfit = squares / variance + checked * (2 * math.pi * variance).log()
            report(step, _STEPS, float(-misfit.sum() / 2 / n_voted))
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

    def total(
        self, function: Callable[[Votes, Tensor], Tensor], lift: Tensor | None = None
    ) -> Tensor:
        """The sum of a function of each block and of its ratings' probabilities, each as forecast
        from the others on its item."""
        votes, scale = self.problem.votes, _scale(self.problem)
        biases, noises, n = self.bias, self.variance, votes.by_worker.sum(1).double()
        weights, noise = self.problem.sources.share / noises, noises @ n / n.sum()
        usual, spread = _mean_and_variance(scale - biases[:, None], votes.by_worker)
        spread = (spread - noise).maximum(0.05 * noise)
        ends = torch.tensor([math.inf]).double()
        edges = torch.cat([-ends, (scale[1:] + scale[:-1]) / 2, ends])

        def on_block(block: Votes, anchors: Tensor) -> Tensor:
            item, bias, weight = block.item, biases[block.worker], weights[block.worker]
            fair, (anchor, anchor_weight) = scale[block.label] - bias, anchors.T

            def of_others(own: Tensor, beside: Tensor) -> Tensor:
                return (torch.bincount(item, own, block.n_items) + beside)[item] - own

            total = of_others(weight, anchor_weight + 1 / spread)
            mean = of_others(weight * fair, anchor * anchor_weight + usual / spread) / total + bias
            width = (1 / total + noises[block.worker]).sqrt()
            low, high = (
                torch.special.ndtr((edges[block.label + end] - mean) / width) for end in (0, 1)
            )
            return function(block, ((1 - _STRAY) * (high - low) + _STRAY / len(scale)).float())

        return votes.total(on_block, _anchors(self.problem, lift))


def _errors(
    scale: Tensor, bias: Tensor, weights: Tensor, votes: Votes, anchors: Tensor
) -> tuple[Tensor, ...]:
    """For each rater: how many ratings the others check, and the sums of the errors and squares."""
    item, rater, (anchor, anchor_weight) = votes.item, votes.worker, anchors.T
    weight, fair = weights[rater], scale[votes.label] - bias[rater]
    total = (torch.bincount(item, weight, votes.n_items) + anchor_weight)[item]
    value = torch.bincount(item, weight * fair, votes.n_items) + anchor * anchor_weight
    error = fair - value[item] / total
    # A rating that sets its item's value by itself shows nothing about its rater.
    parts = 1 - weight / total, error, error**2
    return tuple(torch.bincount(rater, each, votes.n_workers) for each in parts)


def _scale(problem: Problem) -> Tensor:
    assert problem.scale is not None
    return problem.scale.double()


def _finest(scale: Tensor) -> Tensor:
    return _FINEST * scale.diff().min() ** 2


def _mean_and_variance(values: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    shares = counts.double() / counts.double().sum()
    mean = (shares * values).sum()
    return mean, (shares * (values - mean) ** 2).sum()


def _anchors(problem: Problem, lift: Tensor | None) -> Column:
    """What gold labels and features say of each item's value, and the precision of that."""
    scale, log_prior = _scale(problem), problem.vote_balance.log()

    def on_block(_: Votes, gold: Tensor, lift: Tensor | None) -> Tensor:
        value, weight = torch.zeros(2, len(gold), dtype=torch.float64)
        if lift is not None:
            forecast = (lift + log_prior).softmax(1).double()
            value = forecast @ scale
            weight = lift.any(1) / (forecast @ scale**2 - value**2).clamp_min(4 * _finest(scale))
        value, weight = (
            value.where(gold < 0, scale[gold]),
            weight.where(gold < 0, 1 / _finest(scale)),
        )
        return torch.stack([value, weight], 1)

    return problem.votes.column(on_block, problem.gold_column, lift)


def mean_and_spread(posterior: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The expected rating of each item, and its standard deviation."""
    centre = scale.mean()  # or the two terms of the variance could swamp their difference
    values = (scale - centre).to(posterior.dtype)
    mean = posterior @ values
    return mean + centre, (posterior @ values**2 - mean**2).clamp_min(0).sqrt()
