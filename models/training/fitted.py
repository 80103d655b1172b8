"""The result of training: h_B, h_A if there were features, and what was decided on the way."""

from __future__ import annotations

from dataclasses import dataclass, field

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, Majority
from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.votes import Votes


@dataclass(frozen=True)
class Fit:
    aggregator: Blend | Majority
    forecaster: Forecaster | None = None
    choices: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def without_votes(cls, prior: Tensor, forecaster: Forecaster) -> Fit:
        """Where both views are features, h_B has no workers and holds only the class balance."""
        nobody = Aggregator(torch.zeros(1), torch.ones(1), prior, 0 * prior, torch.zeros(()))
        return cls(Blend([nobody], [1.0]), forecaster)

    def from_features(self, lift: Tensor) -> Tensor:
        """The posterior where the votes are unknown, which is not the same as no rule firing."""
        return (lift + self.aggregator.prior.log()).softmax(-1)

    def posterior(
        self, votes: Votes, lift: Tensor | None = None, gold: Tensor | None = None
    ) -> Tensor:
        """Each item's posterior from its votes and from `lift`, the log of h_A / p."""
        result = torch.empty(votes.n_items, votes.n_classes)
        for span, block in votes.blocks:
            part = None if lift is None else lift[span]
            if part is not None and self.forecaster is not None and not self.forecaster.trusted:
                part = part * (block.per_item == 0)[:, None]
            result[span] = self.aggregator.posterior(block, part)
        if gold is not None:
            known = (gold >= 0).nonzero()[:, 0]
            result[known] = 0.0
            result[known, gold[known]] = 1.0
        return result
