"""What gold labels change: a small logistic regression on top of the fit.

Its terms are the votes' forecast, the features' forecast, each fit of the blend, each source and
each class. So it can choose among the fits, reweigh the sources, move the class balance and make
the confidence honest. Every term starts where it changes nothing, and a normal prior holds it near.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.ascent import likeliest
from crowdgain.models.votes import Votes

_FOLDS = 10  # of the gold, to measure a correction on labels that it did not see
_HOLDING, _HOLDING_STEPS = 1e4, 50  # as firmly as so many random labels would hold them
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

    def as_float(self) -> Correction:
        return Correction(self.scales.float(), self.sources.float(), self.offsets.float())


def fit_correction(
    terms: Terms, labels: Tensor, used: Tensor | None = None, start: Correction | None = None
) -> Correction:
    """The likeliest correction, given the labels of a random sample.

    `used` is a mask of the items to learn from, and `start` an earlier correction to stay near.
    """
    moved, size = _moves_from(start, terms, constants.CLASS_SPREAD)

    def misfit(moves: Tensor) -> Tensor:
        return _log_loss(moved(moves).logits(terms), labels, used)

    return moved(likeliest(misfit, size)).as_float()


def fit_to_picked(terms: Terms, labels: Tensor, ours: Tensor, used: Tensor) -> Correction:
    """The same for items that someone picked. `ours` is their posterior so far.

    To pick by class shifts each class's log-odds among the picked items, and to pick mistakes
    shifts those of our label or the majority's. As in a case-control study, those shifts get terms
    of their own, which are then left out.
    """
    favourites = [ours] if terms.votes is None else [ours, terms.votes.counts()]
    is_favourite = torch.stack([each == each.amax(1, keepdim=True) for each in favourites], -1)
    moved, size = _moves_from(None, terms, constants.PICKED_CLASS_SPREAD)

    def misfit(moves: Tensor) -> Tensor:
        picking = is_favourite.double() @ (constants.PICKED_LABEL_SPREAD * moves[size:])
        return _log_loss(moved(moves[:size]).logits(terms) + picking, labels, used)

    found = moved(likeliest(misfit, size + len(favourites))[:size]).as_float()
    return replace(found, offsets=torch.zeros_like(found.offsets))


def with_balance_and_confidence(correction: Correction, terms: Terms, like: Tensor) -> Correction:
    """Scaled and shifted so that these items keep the class balance and the mean confidence of
    the posterior `like`."""
    logits = correction.logits(terms).double()
    balance, confidence = like.mean(0), like.amax(1).mean()

    def misfit(moves: Tensor) -> Tensor:
        posterior = (moves[0].exp() * logits + moves[1:]).softmax(1)
        off_balance = (posterior.mean(0) - balance).square() / (balance + _DOUBT)
        off_confidence = (posterior.amax(1).mean() - confidence).square() / (
            1 - confidence + _DOUBT
        )
        return _HOLDING * (off_balance.sum() + off_confidence)

    moves = likeliest(misfit, 1 + len(balance), _HOLDING_STEPS).float()
    boldness = moves[0].exp()
    offsets = boldness * correction.offsets + moves[1:]
    return Correction(boldness * correction.scales, boldness * correction.sources, offsets)


def cross_validated(n_items: int, forecast: Callable[[Tensor], Tensor]) -> Tensor:
    """Each item's row of a forecast that did not see its label.

    `forecast` takes a mask of the items to learn from, and gives a row for every item.
    """
    fold = torch.arange(n_items) % _FOLDS
    held_out = torch.cat([forecast(fold != number)[fold == number] for number in fold.unique()])
    return held_out[fold.argsort(stable=True).argsort()]


def _moves_from(
    start: Correction | None, terms: Terms, class_spread: float
) -> tuple[Callable[[Tensor], Correction], int]:
    """A function from some standard normal numbers to a correction, and how many it takes."""
    _, k, n_scales = terms.forecasts.shape
    n_sources = 0 if terms.votes is None else terms.votes.n_workers
    spreads = [constants.VOTES_SPREAD, constants.FEATURES_SPREAD]
    spreads += [constants.FIT_SPREAD] * (n_scales - 2)
    spreads += [constants.SOURCE_SPREAD] * n_sources
    spreads += [class_spread] * k
    spread = torch.tensor(spreads, dtype=torch.float64)
    if start is None:
        centre = (torch.arange(len(spreads)) < 2).double()
    else:
        centre = torch.cat([start.scales, start.sources, start.offsets]).double()

    def moved(moves: Tensor) -> Correction:
        return Correction(*(centre + spread * moves).split([n_scales, n_sources, k]))

    return moved, len(spreads)


def _log_loss(logits: Tensor, labels: Tensor, used: Tensor | None) -> Tensor:
    losses = torch.nn.functional.cross_entropy(logits, labels, reduction="none")
    return losses.sum() if used is None else losses @ used.double()
