"""No source may vouch for itself.

A rule or a model with many votes and a steady taste agrees perfectly with the scores that its own
votes have made, and then everyone else seems careless. So a source that comes to outweigh all the
others is checked against a fit without it, and gets no more care than that bears out.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models.ascent import likeliest
from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.calibration import SIGNIFICANT
from crowdgain.models.pairwise.judges import Trait
from crowdgain.models.pairwise.training import PairModels
from crowdgain.models.pairwise.votes import PairVotes

_MAX_CHECKS = 3
_MAX_VOTES = 20_000
_MIN_CARE = 0.05
_LEEWAY = 1.3  # a smaller excess is not worth another fit
_TRAIT_SPREAD = 3.0
_SMALL_STEP = 1e-4

# From the votes, and each worker's fixed care or NaN.
Train = Callable[[PairVotes, Tensor], PairModels]


def with_leaders_checked(votes: PairVotes, train: Train) -> PairModels:
    fixed_care = all_free = torch.full((votes.n_workers,), torch.nan)
    models = train(votes, fixed_care)
    for _ in range(_MAX_CHECKS):
        care = models.judges.care.values
        weight = votes.per_worker * care.square()
        leader = int(weight.argmax())
        is_own = models.judges.original[votes.worker] == models.judges.original[leader]
        camp = votes.worker[is_own].unique()
        if 2 * weight[camp].sum() < weight.sum() or is_own.all() or fixed_care[leader] > 0:
            break
        others = votes.where(~is_own)
        assert isinstance(others, PairVotes)
        without = train(others, all_free)
        if not _beats_chance(without):
            break
        lead = _most_care(votes, votes.worker == leader, without)
        n_others = int((others.per_worker > 0).sum())
        # That is in units of the others' mean care, and the mean of everyone's is 1.
        most = max(_MIN_CARE, (n_others + 1) / (n_others / max(lead, _MIN_CARE) + 1))
        if care[leader] < _LEEWAY * most:
            break
        fixed_care = fixed_care.index_fill(0, camp, most)
        models = train(votes, fixed_care)
    return models


def _beats_chance(models: PairModels) -> bool:
    """Whether it forecasts held-out votes. Guessers can contradict nobody."""
    heard, votes = models.hear(), models.votes
    even = heard.others._replace(mean=0 * heard.others.mean)
    by_chance = models.judges.forecast(votes.worker, votes.side, even).probabilities()
    gains = (
        votes.log_likelihood(heard.probabilities) - votes.log_likelihood(by_chance)
    ) * models.opinions.weight
    by_item = torch.bincount(votes.item, gains)
    return bool(by_item.sum() > SIGNIFICANT * by_item.norm())


def _most_care(votes: PairVotes, is_own: Tensor, without: PairModels) -> float:
    """The upper end of its 95% interval."""
    own = thinned(rows_of(is_own), int(is_own.sum()), _MAX_VOTES)
    judges = without.judges
    margins = judges.posterior(without.votes, without.margins).take(votes.item[own])
    only_worker = torch.zeros_like(own)

    def probabilities(moves: Tensor) -> Tensor:
        care, bias, width = (_TRAIT_SPREAD * moves + torch.tensor([1, 0, -1]))[:, None]
        alone = replace(judges, care=Trait(care), side_bias=Trait(bias), log_tie_width=Trait(width))
        return alone.forecast(only_worker, votes.side[own], margins).probabilities()

    def misfit(moves: Tensor) -> Tensor:
        return -(probabilities(moves) * votes.is_label[:, own]).sum(0).clamp_min(1e-9).log().sum()

    best = likeliest(misfit, 3)
    forecast = probabilities(best)
    slope = (probabilities(best + torch.tensor([_SMALL_STEP, 0, 0])) - forecast) / _SMALL_STEP
    error = (slope.square() / forecast.clamp_min(1e-9)).sum().rsqrt()
    return float(1 + _TRAIT_SPREAD * (best[0] + 2 * error))
