"""The method of the `auto` objective where most votes come from labeling rules.

h_A can read a rule's trigger in the features, so it cannot judge the rules. It helps by learning
what the rules of a class have in common, and for that no one rule may outweigh the others.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend, discount
from crowdgain.models.classifiers.classifier import FeatureFit, Target
from crowdgain.models.training.auto import Auto
from crowdgain.models.training.classes import ClassTarget
from crowdgain.models.votes import Votes


@dataclass(frozen=True, kw_only=True)
class RuleTarget(ClassTarget):
    worth: Tensor  # of each item's votes, as a number of independent ones
    usual_worth: float

    @property
    def penalty_scale(self) -> float:
        return 1 / self.usual_worth

    def gain(self, forecast: Tensor, items: Tensor, in_a: Tensor) -> Tensor:
        return super().gain(forecast, items, in_a * self.worth[items] / self.usual_worth)

    def take(self, items: Tensor) -> Self:
        return replace(super().take(items), worth=self.worth[items])


class AutoRules(Auto):
    auto_objective = "lsr"

    def target(self, h_b: Blend) -> Target:
        return RuleTarget(
            problem=self.problem,
            objective=self.objective,
            most_sharpness=constants.RULE_SHARPNESS,
            h_b=h_b,
            worth=self._worth,
            usual_worth=float(self._worth[self.problem.has_votes].mean()),
        )

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> Blend:
        return self.from_votes

    def feature_worth(self, h_b: Blend) -> float:
        return 1.0  # its sharpness is limited instead

    @cached_property
    def _worth(self) -> Tensor:
        """The votes of one rule repeat each other, so each counts for less the more it fires. That
        shifts weight among the rules of a class, and each class keeps its share of the whole."""
        votes = self.problem.votes
        sources = self.problem.sources
        overlap = constants.RULE_OVERLAP * sources.is_rule[:, None]
        of_vote = sources.share[:, None] * discount(votes.by_worker, overlap)

        def worth_and_shares(block: Votes) -> tuple[Tensor, Tensor]:
            return block.add_up(of_vote).sum(1), block.shares() * (block.per_item > 0)[:, None]

        worth, shares = votes.joined(worth_and_shares)
        is_voted = votes.per_item > 0
        usual = worth[is_voted].mean()
        by_class = (usual * shares.sum(0) / (worth @ shares)).nan_to_num(0)
        return torch.where(is_voted, worth * (shares @ by_class), usual)
