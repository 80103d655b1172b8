"""The result of training: h_B, h_A if there were features, and what was decided on the way."""

from __future__ import annotations

from dataclasses import dataclass, field

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, Majority, discount
from crowdgain.models.blocks import AllVotes
from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.training.correction import Correction, Terms
from crowdgain.models.votes import Votes


@dataclass(frozen=True)
class Fit:
    aggregator: Blend | Majority
    forecaster: Forecaster | None = None
    choices: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # From gold labels. There is one for each of `votes`, `features` and `both`, since a forecast
    # from one view has other faults than a forecast from two.
    corrections: dict[str, Correction] = field(default_factory=dict)
    corrected_prior: Tensor | None = None
    scale: Tensor | None = None  # each class's value, if they are ratings

    @classmethod
    def without_votes(cls, prior: Tensor, forecaster: Forecaster) -> Fit:
        """Where both views are features, h_B has no workers and holds only the class balance."""
        nobody = Aggregator(torch.zeros(1), torch.ones(1), prior, 0 * prior, torch.zeros(()))
        return cls(Blend([nobody], [1.0]), forecaster)

    @property
    def prior(self) -> Tensor:
        return self.aggregator.prior if self.corrected_prior is None else self.corrected_prior

    def from_features(self, lift: Tensor) -> Tensor:
        """The posterior where the votes are unknown, which is not the same as no rule firing."""
        if correction := self.corrections.get("features"):
            return correction.logits(self.terms(None, lift)).softmax(-1)
        return (lift + self.aggregator.prior.log()).softmax(-1)

    def posterior(
        self, votes: Votes, lift: Tensor | None = None, gold: Tensor | None = None
    ) -> Tensor:
        """Each item's posterior from its votes and from `lift`, the log of h_A / p."""
        return votes.column(self.of_block, lift, gold)

    def of_block(
        self, votes: Votes, lift: Tensor | None = None, gold: Tensor | None = None
    ) -> Tensor:
        """The posterior of items that are few enough to be worked on at once."""
        if correction := self.corrections.get("votes" if lift is None else "both"):
            result = correction.logits(self.terms(votes, lift)).softmax(-1).float()
        else:
            result = self.aggregator.posterior(votes, self.usable(votes, lift))
        if gold is not None:
            known = (gold >= 0).nonzero()[:, 0]
            result[known] = 0.0
            result[known, gold[known]] = 1.0
        return result

    def usable(self, votes: AllVotes, lift: Tensor | None) -> Tensor | None:
        """Features that did not predict held-out votes speak only for items without votes."""
        if lift is None or self.forecaster is None:
            return lift
        if not self.forecaster.trusted:
            return lift * (votes.per_item == 0)[:, None]
        if self.scale is None:
            return lift
        return _as_a_rating(lift, votes, self.scale, self.forecaster.average)

    def terms(self, votes: Votes | None, lift: Tensor | None) -> Terms:
        assert isinstance(self.aggregator, Blend)
        terms = Terms.of(
            self.aggregator, votes, lift if votes is None else self.usable(votes, lift)
        )
        return terms if self.scale is None else terms.on_scale(self.scale)


def _as_a_rating(lift: Tensor, votes: AllVotes, scale: Tensor, balance: Tensor) -> Tensor:
    """h_A learned from the ratings and shares their mistakes, so it counts as one more of them.

    It pulls toward its own forecast, which is the lift times a bell around the mean rating. The
    lift alone would only push every item away from the middle.
    """
    away = (scale - balance @ scale).square()
    bell = -away / (2 * balance @ away) * (lift.any(1) & (votes.per_item > 0))[:, None]
    return (lift + bell) * discount(votes.per_item + 1, torch.tensor(constants.OVERLAP))[:, None]
