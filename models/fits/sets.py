"""The fit where an item has a set of classes. Until the last step, its tensors are log-odds."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import discount
from crowdgain.models.aggregators.ticks import Ticks
from crowdgain.models.ascent import likeliest
from crowdgain.models.ballots import Ballots
from crowdgain.models.fits.correction import along_components
from crowdgain.models.fits.fit import Fit
from crowdgain.models.forecasts import f1_by_item, set_confidence
from crowdgain.models.gold.estimates import Interval, SampleEstimator
from crowdgain.models.tensors import Stored, prefixed, unprefixed


class SetTerms(NamedTuple):
    of_votes: Tensor  # with the base and the links
    of_features: Tensor
    components: Tensor | None


@dataclass(frozen=True, kw_only=True)
class SetFit(Fit):
    """A correction has a factor for each of the two terms, an offset for each class, and then
    any slopes along the components."""

    h_b: Ticks | None = None
    # By view, what each class says of the others: a row for each, and a last row of offsets.
    links: dict[str, Tensor] = field(default_factory=dict)
    correction_in_words = "move each class's threshold, and set the confidence"

    def uncorrected(self, votes: Ballots | None, log_ratio: Tensor | None) -> Tensor:
        if votes is not None and self.h_b is None:
            return torch.where(votes.per_item[:, None] > 0, votes.shares(), self.prior)
        of_votes, of_features, _ = self.terms(votes, log_ratio, None)
        return (of_votes + of_features).sigmoid()

    def terms(
        self, votes: Ballots | None, log_ratio: Tensor | None, components: Tensor | None
    ) -> SetTerms:
        assert self.h_b
        base = self.h_b.base
        if votes is None:
            assert log_ratio is not None
            return SetTerms(base.expand_as(log_ratio), log_ratio, components)
        evidence = self.h_b.evidence(votes)
        has_votes = (votes.per_item > 0)[:, None]
        of_features = torch.zeros_like(evidence)
        links = self.links["votes"]
        if log_ratio is not None and self.h_a and self.h_a.trusted:
            of_features = log_ratio
            links = self.links["both"]
        elif log_ratio is not None:
            of_features = log_ratio * ~has_votes
        alone = base + of_features + evidence
        linked = constants.LINK_WORTH * linked_odds(links, base, alone) * has_votes
        worth = discount(votes.per_item, constants.OVERLAP)[:, None]
        fade = 1 - constants.RARITY_FADE * (1 - worth)
        return SetTerms(fade * (base + linked) + worth * evidence, fade * of_features, components)

    def likeliest(self, forecast: Tensor) -> Tensor:
        return forecast > 0.5

    def revised(self, before: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        return self.likeliest(forecast) | (before & (forecast >= thresholds))

    def rescued(self, label: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        return label | (forecast >= thresholds)

    def members(self, label: Tensor) -> Tensor:
        return label > 0

    def confidence(self, forecast: Tensor, label: Tensor) -> Tensor:
        return set_confidence(forecast, label)

    def correction(
        self, view: str, terms: SetTerms, gold: Tensor, weights: Tensor, trust: float
    ) -> Tensor:
        """The offsets have a common part, for a crowd that ticks too much or too little."""
        k = gold.shape[1]
        n_slopes = 0 if terms.components is None else terms.components.shape[1] * k
        precise = SetTerms(terms.of_votes.double(), terms.of_features.double(), terms.components)
        spreads = torch.tensor([constants.VOTES_SPREAD, constants.FEATURES_SPREAD])

        def correction_of(moves: Tensor) -> Tensor:
            scales, common, own, slopes = moves.split([2, 1, k, n_slopes])
            offsets = constants.CLASS_SPREAD * (common + own)
            return torch.cat([1 + spreads * scales, offsets, constants.COMPONENT_SPREAD * slopes])

        def misfit(moves: Tensor) -> Tensor:
            logits = _log_odds(correction_of(moves), precise)
            losses = binary_cross_entropy_with_logits(logits, gold.double(), reduction="none")
            return losses.sum(1) @ weights.double()

        return correction_of(trust * likeliest(misfit, 3 + k + n_slopes)).float()

    def corrected(self, correction: Tensor, terms: SetTerms) -> Tensor:
        return _log_odds(correction, terms).sigmoid()

    def with_gold(self, forecast: Tensor, gold: Tensor) -> Tensor:
        return torch.where(gold < 0, forecast, gold)

    def right(self, credit: Tensor, gold: Tensor) -> Tensor:
        """A set is right only if it is exactly the gold one."""
        return (credit == gold).all(1).float()

    def chance_right(self, credit: Tensor, forecast: Tensor) -> Tensor:
        return set_confidence(forecast, credit > 0)

    def measures(
        self, forecast: Tensor, label: Tensor, gold: Tensor, estimator: SampleEstimator
    ) -> dict[str, Interval]:
        return {"micro_f1": estimator.mean(f1_by_item(label, gold > 0), most=1.0)}

    def stored(self) -> Stored:
        tensors = prefixed("ticking/", vars(self.h_b) if self.h_b else {})
        tensors |= prefixed("links/", self.links) | prefixed("correction/", self.corrections)
        return Stored({}, tensors | {"prior": self.prior})

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        ticks = unprefixed("ticking/", stored.tensors)
        return cls(
            h_b=Ticks(**ticks) if ticks else None,
            prior=stored.tensors["prior"],
            links=unprefixed("links/", stored.tensors),
            corrections=unprefixed("correction/", stored.tensors),
        )


def linked_odds(links: Tensor, base: Tensor, alone: Tensor) -> Tensor:
    """What the other classes add to each one's log-odds, given the log-odds of each `alone`."""
    others = links[:-1] * (1 - torch.eye(len(base)))
    return (alone.sigmoid() - base.sigmoid()) @ others + links[-1]


def _log_odds(correction: Tensor, terms: SetTerms) -> Tensor:
    scales, offsets, slopes = correction.tensor_split([2, 2 + terms.of_votes.shape[1]])
    scaled = scales[0] * terms.of_votes + scales[1] * terms.of_features
    return scaled + offsets + along_components(slopes, terms.components)
