"""What gold labels change: a small logistic regression on top of the fit.

Its terms are the votes' forecast, the features' forecast, each fit of the blend, each source and
each class. So it can choose among the fits, reweigh the sources, move the class balance and make
the confidence honest. Every term starts where it changes nothing, and a normal prior holds it near.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.ascent import likeliest
from crowdgain.models.votes import Votes

_DOUBT = 1e-3  # no forecast is so sure that gold cannot move it
_FIT_FLOOR = 0.01  # two fits that both rule a class out do not disagree


@dataclass(frozen=True)
class Terms:
    """What the correction reads of some items."""

    forecasts: Tensor  # items x classes x terms: the votes', the features', then each fit's
    votes: Votes | None

    @classmethod
    def of(cls, blend: Blend, votes: Votes | None, lift: Tensor | None) -> Terms:
        """`lift` is log(h_A / p). Without `votes` they are unknown, and only it speaks."""
        if votes is None:
            assert lift is not None
            return cls(torch.stack([blend.prior.log().expand_as(lift), lift], -1), None)
        fits = torch.stack([member.forecast(votes) for member in blend.members], -1)
        mean = fits @ torch.tensor(blend.weights, dtype=fits.dtype)
        own = (mean + _DOUBT / votes.n_classes).log()
        both = torch.stack([own, torch.zeros_like(own) if lift is None else lift], -1)
        departures = ((fits + _FIT_FLOOR) / (mean[..., None] + _FIT_FLOOR)).log()
        return cls(torch.cat([both, departures], -1), votes)

    def on_scale(self, scale: Tensor) -> Terms:
        """With three more terms, which can widen or narrow every forecast of a rating, shift it
        along the scale, and stretch it from the middle."""
        mean, spread = mean_and_spread(self.forecasts[..., :2].sum(-1).softmax(-1), scale)
        unit = (spread.square() + scale.diff().mean().square() / 4).sqrt()
        away, place = (scale - mean[:, None]) / unit[:, None], (mean - scale.mean()) / scale.std()
        more = torch.stack([-away.square() / 2, 2 * away, away * place[:, None]], -1)
        return Terms(torch.cat([self.forecasts, more], -1), self.votes)


@dataclass(frozen=True)
class Correction:
    scales: Tensor  # of the forecasts
    sources: Tensor  # what each source's vote gains in weight
    offsets: Tensor  # of the classes

    def logits(self, terms: Terms) -> Tensor:
        total = terms.forecasts.to(self.scales.dtype) @ self.scales + self.offsets
        if (votes := terms.votes) is None:
            return total
        return total + votes.add_up(self.sources) / votes.per_item.clamp_min(1).sqrt()[:, None]


def fit_correction(terms: Terms, labels: Tensor, used: Tensor | None = None) -> Correction:
    """The likeliest correction, given the labels of the items that the mask `used` marks."""
    _, k, n_scales = terms.forecasts.shape
    sizes = [n_scales, 0 if terms.votes is None else terms.votes.n_workers, k]
    spreads = [constants.VOTES_SPREAD, constants.FEATURES_SPREAD]
    spreads += [constants.FIT_SPREAD] * (n_scales - 2) + [constants.SOURCE_SPREAD] * sizes[1]
    spread = torch.tensor(spreads + [constants.CLASS_SPREAD] * k, dtype=torch.float64)
    start = (torch.arange(sum(sizes)) < 2).double()
    weight = torch.ones(len(labels)).double() if used is None else used.double()

    def misfit(moves: Tensor) -> Tensor:
        logits = Correction(*(start + spread * moves).split(sizes)).logits(terms)
        return torch.nn.functional.cross_entropy(logits, labels, reduction="none") @ weight

    return Correction(*(start + spread * likeliest(misfit, len(start))).float().split(sizes))
