"""What gold and known accuracies change where an item has one class: a small logistic regression.

Its terms are the votes' forecast, the features' forecast, each fit of the blend, each source,
each class and the components of the features. So it can choose among the fits, reweigh the sources,
move the class balance, find a kind of item that they get wrong, and make the confidence honest.
Every term starts where it changes nothing, and a normal prior holds it near.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.ascent import likeliest
from crowdgain.models.votes import Votes

_DOUBT = 1e-3  # no forecast is so sure that gold cannot move it
_FIT_FLOOR = 0.01  # two fits that both rule a class out do not disagree


@dataclass(frozen=True)
class Terms:
    """What the correction reads of some items."""

    forecasts: Tensor  # (n_items, n_classes, n_terms): the votes', the features', then each fit's
    votes: Votes | None
    components: Tensor | None = None  # see `Projection`

    @classmethod
    def of(cls, h_b: Blend, votes: Votes | None, log_ratio: Tensor | None) -> Self:
        if votes is None:
            assert log_ratio is not None
            return cls(torch.stack([h_b.prior.log().expand_as(log_ratio), log_ratio], -1), None)
        fits = torch.stack([member.forecast(votes) for member in h_b.members], -1)
        mean = fits @ torch.tensor(h_b.weights, dtype=fits.dtype)
        of_votes = (mean + _DOUBT / votes.n_classes).log()
        of_features = torch.zeros_like(of_votes) if log_ratio is None else log_ratio
        departures = ((fits + _FIT_FLOOR) / (mean[..., None] + _FIT_FLOOR)).log()
        return cls(torch.cat([torch.stack([of_votes, of_features], -1), departures], -1), votes)


@dataclass(frozen=True)
class Correction:
    scales: Tensor  # of the terms
    sources: Tensor  # what each source's vote gains in weight
    offsets: Tensor  # of the classes
    slopes: Tensor = field(default_factory=lambda: torch.zeros(0))  # see `along_components`

    def logits(self, terms: Terms) -> Tensor:
        total = terms.forecasts.to(self.scales.dtype) @ self.scales + self.offsets
        total = total + along_components(self.slopes, terms.components)
        votes = terms.votes
        if votes is None:
            return total
        return total + votes.add_up(self.sources) / votes.per_item.clamp_min(1).sqrt()[:, None]

    def as_float(self) -> Self:
        return type(self)(*(weights.float() for weights in vars(self).values()))


def along_components(slopes: Tensor, components: Tensor | None) -> Tensor | float:
    """What they add to each class's logit. `slopes` is a flat (n_components, n_classes) table."""
    if not len(slopes):
        return 0.0
    assert components is not None
    return components.to(slopes.dtype) @ slopes.view(components.shape[1], -1)


def fit_to_sample(
    terms: Terms, labels: Tensor, weights: Tensor, trust: float, start: Correction | None
) -> Correction:
    """The likeliest correction, given the labels of a random sample.

    It goes the share `trust` of the way there from `start`, which is any earlier correction.
    """
    moved, size = moves_from(start, terms, constants.CLASS_SPREAD)

    def misfit(moves: Tensor) -> Tensor:
        return (
            cross_entropy(moved(moves).logits(terms), labels, reduction="none") @ weights.double()
        )

    return moved(trust * likeliest(misfit, size)).as_float()


def moves_from(
    start: Correction | None,
    terms: Terms,
    class_spread: float,
    source_spread: Tensor | float = constants.SOURCE_SPREAD,
) -> tuple[Callable[[Tensor], Correction], int]:
    """A function from some standard normal numbers to a correction, and how many it takes."""
    _, n_classes, n_terms = terms.forecasts.shape
    n_sources = 0 if terms.votes is None else terms.votes.n_workers
    spreads = [constants.VOTES_SPREAD, constants.FEATURES_SPREAD]
    spreads += [constants.FIT_SPREAD] * (n_terms - 2)
    spreads += torch.as_tensor(source_spread).expand(n_sources).tolist()
    spreads += [class_spread] * n_classes
    n_slopes = 0 if terms.components is None else terms.components.shape[1] * n_classes
    spreads += [constants.COMPONENT_SPREAD] * n_slopes
    spread = torch.tensor(spreads, dtype=torch.float64)
    if start is None:
        centre = (torch.arange(len(spreads)) < 2).double()
    else:
        centre = torch.cat([start.scales, start.sources, start.offsets, torch.zeros(n_slopes)])

    def moved(moves: Tensor) -> Correction:
        weights = centre + spread * moves
        return Correction(*weights.split([n_terms, n_sources, n_classes, n_slopes]))

    return moved, len(spreads)
