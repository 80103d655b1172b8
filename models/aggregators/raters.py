"""The kind of h_B for ratings: each is the item's value, plus the rater's bias, plus their noise.

Bias and noise are learned only from the differences among ratings of the same item. So a rater who
was given the best items is not taken for a lenient one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import torch
from torch import Tensor

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.aggregator import Aggregator
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.columns import Column
from crowdgain.models.problem import ClassProblem
from crowdgain.models.sources.guessing import at_each_skill
from crowdgain.models.votes import Votes

_STEPS = 30
_DAMPING = 0.7
_FINEST = 0.02  # the least variance of a rating, in squared steps of the scale
_STRAY = 0.01  # the share of ratings that may land anywhere


class Raters(Workers):
    too_few = 0.0  # a rating keeps its meaning by its place on the scale

    def likeliest(self, h_a: FeatureFit | None, report: Report) -> Aggregator:
        return RaterErrors.fit(self.problem, h_a and h_a.log_ratio, report).aggregator()

    def mig_start(self, finds_copies: bool) -> Aggregator:
        return self.likeliest(None, unreported)

    def doubts(self, posterior: Column, label: Column, classes: Sequence[str]) -> Iterator[str]:
        yield from doubts.of_scores(self.problem, posterior)
        yield from doubts.of_copies(self.problem, label)

    def by_skill(
        self, posterior: Column, log_ratio: Tensor | None, balance: Tensor, is_rule: Tensor
    ) -> Tensor:
        """A harsh rater is seldom exactly right, so skill is to be as near as the usual rater."""
        errors = RaterErrors.fit(self.problem)
        if_skilled = replace(errors, variance=errors.variance.minimum(errors.variance.median()))
        habits = errors.problem.votes.by_worker + constants.PRIOR_VOTES * self.problem.vote_balance
        by_habit = ((habits - 1) / (habits.sum(1, keepdim=True) - 1)).flatten().clamp_min(1e-6)

        def on_block(block: Votes, probability: Tensor) -> Tensor:
            return at_each_skill(block, probability / by_habit[block.cell])

        return if_skilled.total(on_block, log_ratio)


@dataclass(frozen=True)
class RaterErrors:
    problem: ClassProblem  # with plain votes
    scale: Tensor  # each class's value
    bias: Tensor  # of each rater, in the scale's units; positive is lenient
    variance: Tensor  # of each rater's noise

    @classmethod
    def fit(
        cls, problem: ClassProblem, log_ratio: Tensor | None = None, report: Report = unreported
    ) -> Self:
        """By restricted maximum likelihood. h_A, if there is one, is one more unbiased rater."""
        assert problem.scale is not None
        scale = problem.scale.double()
        problem = problem.hardened
        votes = problem.votes
        share = problem.sources.share.double()
        anchors = _anchors(problem, scale, log_ratio)
        n_ratings = votes.per_worker
        n_rated = votes.n_voted
        finest = _finest(scale)
        _, of_all_ratings = _mean_and_variance(scale, votes.by_worker.sum(0))
        usual = assumed = (1 - constants.USUAL_ACCURACY) * of_all_ratings + finest
        bias = torch.zeros_like(share)
        variance = usual.expand_as(share)
        few = constants.PRIOR_VOTES
        for step in range(1, _STEPS + 1):
            count = partial(_errors, scale, bias, share / variance)
            n_checked, errors, squares = votes.total(count, anchors)
            ridge = variance / (constants.HARSHNESS_SPREAD**2 * usual)
            bias = bias + _DAMPING * (errors - ridge * bias) / (n_checked + ridge)
            bias = (bias - bias @ n_ratings.double() / n_ratings.sum()) * (n_ratings > 0)
            usual = ((squares.sum() + assumed) / (n_checked.sum() + 1)).maximum(finest)
            variance = ((squares + few * usual) / (n_checked + few)).maximum(finest)
            misfit = squares / variance + n_checked * (2 * math.pi * variance).log()
            report(step, _STEPS, float(-misfit.sum() / 2 / n_rated))
        return cls(problem, scale, bias, variance)

    @property
    def mean_variance(self) -> Tensor:
        n_ratings = self.problem.votes.per_worker.double()
        return self.variance @ n_ratings / n_ratings.sum()

    def aggregator(self) -> Aggregator:
        """Unless the class balance is known, ratings are read under one that is half as uneven."""
        miss = self.scale[:, None] - self.bias[:, None, None] - self.scale
        prior = self.problem.prior_or(self.problem.vote_balance)
        return Aggregator(
            weights=(-(miss**2) / (2 * self.variance[:, None, None])).float(),
            share=self.problem.sources.share,
            prior=prior,
            silence=0 * prior,
            overlap=torch.tensor(constants.OVERLAP),
            if_voted=-prior.log() / 2 * (self.problem.prior is None),
        )

    def total(
        self, function: Callable[[Votes, Tensor], Tensor], log_ratio: Tensor | None = None
    ) -> Tensor:
        """The sum of a function of each block and of its ratings' probabilities, each as forecast
        from the others on its item."""
        votes = self.problem.votes
        scale = self.scale  # a block's function must not refer to `self`, which has all the votes
        biases = self.bias
        variances = self.variance
        weights = self.problem.sources.share / variances
        usual, spread = _mean_and_variance(scale - biases[:, None], votes.by_worker)
        spread = (spread - self.mean_variance).maximum(0.05 * self.mean_variance)
        end = torch.tensor([math.inf]).double()
        edges = torch.cat([-end, (scale[1:] + scale[:-1]) / 2, end])

        def on_block(block: Votes, anchors: Tensor) -> Tensor:
            def of_others(own: Tensor, beside: Tensor) -> Tensor:
                return (torch.bincount(block.item, own, block.n_items) + beside)[block.item] - own

            anchor, anchor_weight = anchors.T
            weight = weights[block.worker]
            fair = scale[block.label] - biases[block.worker]
            precision = of_others(weight, anchor_weight + 1 / spread)
            value = of_others(weight * fair, anchor * anchor_weight + usual / spread) / precision
            mean = value + biases[block.worker]
            width = (1 / precision + variances[block.worker]).sqrt()
            below = torch.special.ndtr((edges[block.label] - mean) / width)
            up_to = torch.special.ndtr((edges[block.label + 1] - mean) / width)
            return function(block, ((1 - _STRAY) * (up_to - below) + _STRAY / len(scale)).float())

        return votes.total(on_block, _anchors(self.problem, scale, log_ratio))


def _errors(
    scale: Tensor, bias: Tensor, weights: Tensor, votes: Votes, anchors: Tensor
) -> tuple[Tensor, ...]:
    """For each rater: how many ratings the others check, and the sums of the errors and squares."""
    anchor, anchor_weight = anchors.T
    weight = weights[votes.worker]
    fair = scale[votes.label] - bias[votes.worker]
    precision = (torch.bincount(votes.item, weight, votes.n_items) + anchor_weight)[votes.item]
    weighted = torch.bincount(votes.item, weight * fair, votes.n_items) + anchor * anchor_weight
    error = fair - weighted[votes.item] / precision
    checked = 1 - weight / precision  # a rating that sets its item's value shows nothing
    parts = checked, error, error**2
    return tuple(torch.bincount(votes.worker, part, votes.n_workers) for part in parts)


def _anchors(problem: ClassProblem, scale: Tensor, log_ratio: Tensor | None) -> Column:
    """What gold and features say of each item's value, and the precision of that: (n_items, 2)."""
    log_prior = problem.vote_balance.log()

    def on_block(_: Votes, gold: Tensor, log_ratio: Tensor | None) -> Tensor:
        value = precision = torch.zeros(len(gold), dtype=torch.float64)
        if log_ratio is not None:
            forecast = (log_ratio + log_prior).softmax(1).double()
            value = forecast @ scale
            variance = (forecast @ scale**2 - value**2).clamp_min(4 * _finest(scale))
            precision = log_ratio.any(1) / variance
        value = value.where(gold < 0, scale[gold])
        precision = precision.where(gold < 0, 1 / _finest(scale))
        return torch.stack([value, precision], 1)

    return problem.votes.column(on_block, problem.gold, log_ratio)


def _finest(scale: Tensor) -> Tensor:
    return _FINEST * scale.diff().min() ** 2


def _mean_and_variance(values: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    shares = counts.double() / counts.double().sum()
    mean = (shares * values).sum()
    return mean, (shares * (values - mean) ** 2).sum()
