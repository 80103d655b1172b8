"""The contestants' scores and ranks, with 95% intervals."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models.pairwise.clusters import Residuals, shared_noise
from crowdgain.models.pairwise.groups import group_means
from crowdgain.models.pairwise.judges import Hearing
from crowdgain.models.pairwise.normals import Belief
from crowdgain.models.pairwise.training import PairModels
from crowdgain.models.pairwise.votes import Contest

_TAIL = 0.025
_UNIT_PRECISION = 4.0  # of the mean care, before the votes correct it
_MIN_DRAWS, _MAX_DRAWS, _MAX_CELLS = 80, 1000, 2**22


@dataclass(frozen=True)
class Leaderboard:
    """A row a contestant. A difference of scores is the log-odds of an average vote.

    Votes say nothing of how one group compares with another. So a rank is within the contestant's
    group, and an error is that of the score less the group's mean.
    """

    score: Tensor
    error: Tensor  # the standard one
    rank_low: Tensor
    rank_high: Tensor
    n_votes: Tensor
    group: Tensor
    unit: Tensor  # the log-odds that a margin of 1 is worth
    new_error: Tensor  # of a score that rests on the features alone

    def differences(self, contest: Contest, known: Tensor, by_features: Tensor) -> Belief:
        """For new comparisons. `known` has each of their contestants' row here, or else -1."""
        is_new = known < 0
        score = by_features.where(is_new, self.score[known])
        group = (-1 - torch.arange(len(known))).where(is_new, self.group[known])
        of_own = self.error[known].square() * (~is_new & (self.n_votes[known] > 0))
        of_group = self.new_error.square() / torch.bincount(self.group)[group.clamp_min(0)].where(
            ~is_new, 1
        )
        left, right = contest.left, contest.right
        is_across = group[left] != group[right]
        variance = of_own[left] + of_own[right] + is_across * (of_group[left] + of_group[right])
        return Belief(contest.differences(score) / self.unit, variance / self.unit.square())


def rank(likeliest: PairModels, values: Tensor) -> Leaderboard:
    """The intervals are the likelihood's. They widen as far as `values` leave its scores."""
    scores, votes = likeliest.scores, likeliest.votes
    group, covariance = scores.group, scores.covariance
    n_votes = scores.contest.totals(votes.per_item).round().long()
    heard = likeliest.hear()
    mean_care = likeliest.judges.mean_care(votes)
    unit = _unit(likeliest, heard, mean_care)
    error_unit = unit.maximum(mean_care.abs())  # a smaller score is no surer for it

    # The scores' error is a draw from `covariance`, plus `more` times standard normal numbers.
    more = [scores.by_weights, *(covariance @ noise for noise in _noises(likeliest, heard))]
    more.append((values - scores.values)[:, None])
    factors = torch.cat(more, 1)
    with_mean = (covariance @ torch.ones_like(values)) / torch.bincount(group)[group]
    variance = covariance.diagonal - 2 * with_mean + group_means(group, with_mean)
    variance += (factors - group_means(group, factors)).square().sum(1)
    by_features = scores.components @ scores.weight_root
    new_variance = scores.own_variance + by_features.square().sum(1).mean()
    new_variance += (values - scores.values).square().mean()

    n_draws = min(_MAX_DRAWS, max(_MIN_DRAWS, _MAX_CELLS // len(values)))
    generator = torch.Generator().manual_seed(0)
    own, shared = (
        torch.randn(n, n_draws, generator=generator, dtype=torch.float64) for n in factors.shape
    )
    draws = values[:, None] + covariance.each(torch.linalg.cholesky) @ own + factors @ shared
    ranks = _ranks(draws, group).sort(1).values
    n_outside = math.floor(_TAIL * n_draws)
    best_guess = _ranks(values[:, None], group)[:, 0]
    has_votes = n_votes > 0
    return Leaderboard(
        score=unit * values,
        error=error_unit * variance.where(has_votes, new_variance).clamp_min(0).sqrt(),
        rank_low=ranks[:, n_outside].minimum(best_guess),
        rank_high=ranks[:, -1 - n_outside].maximum(best_guess).where(has_votes, len(values)),
        n_votes=n_votes,
        group=group,
        unit=unit,
        new_error=error_unit * new_variance.sqrt(),
    )


def _unit(state: PairModels, heard: Hearing, mean_care: Tensor) -> Tensor:
    """The log-odds of an average vote for each unit of margin.

    The scores follow the workers who seem careful, and among few contestants those are partly just
    the ones who like the winner. So the mean care is corrected by what all the votes leave over.
    """
    forecast = state.margins.mean[state.votes.item]
    left_over = (heard.slope @ forecast) / (heard.curvature @ forecast.square() + _UNIT_PRECISION)
    return (mean_care.abs() * (left_over / mean_care).clamp(-1, 1).exp()).double()


def _noises(state: PairModels, heard: Hearing) -> list[Tensor]:
    """What shared prompts add to the slope of the likelihood, and what shared workers do."""
    votes, contest, opinions = state.votes, state.scores.contest, state.opinions
    shift, precision = state.on_differences
    differences = contest.differences(state.scores.values)
    surprise = shift - precision * differences
    of_items = Residuals(contest, surprise, precision, precision)

    # Among few contestants, a worker who leans toward the winner passes for a careful one. That
    # lean is put back among the residuals: all of it for two contestants, and little for many.
    own_care = heard.forecast.care.double()
    care = own_care.lerp(own_care.mean(), 1 / (len(contest.names) - 1))
    explained = (own_care - care) * differences[votes.item]
    by_item = state.evidence.summed(opinions.item, votes.n_items)
    passed_on = 1 / (1 + state.judges.own_variance * by_item.precision)
    influence = state.evidence.precision[opinions.of_vote].double() * passed_on[votes.item]
    of_votes = (
        (heard.slope + heard.curvature * explained) * care,
        heard.curvature * care.square(),
        influence,
    )
    residuals = Residuals(contest.take(votes.item), *(opinions.weight * each for each in of_votes))
    by_worker = shared_noise(residuals, state.judges.original[votes.worker])
    return (
        [by_worker, shared_noise(of_items, contest.prompt)] if contest.prompt.any() else [by_worker]
    )


def _ranks(draws: Tensor, group: Tensor) -> Tensor:
    """In each column, from 1 for the highest of a group."""
    width = 1 + draws.max() - draws.min()
    places = (group[:, None] * width - draws).T.argsort(1).argsort(1).T
    sizes = torch.bincount(group)
    return 1 + places - (sizes.cumsum(0) - sizes)[group, None]
