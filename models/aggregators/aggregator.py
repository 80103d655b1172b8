"""h_B: what the votes say about each item's class."""

from dataclasses import dataclass, field, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of
from crowdgain.models.kernels import by_class, softmax
from crowdgain.models.votes import AllVotes, Votes

MAX_TABLE_CELLS = 2 * 10**7  # workers x classes², in their confusion matrices
_CHEAP_TABLE_CELLS = 2**19
_PASSES_OVER_TABLES = 4  # in a step of training, for each pass over the votes
_RULED_OUT = -40.0


@dataclass(frozen=True)
class Aggregator:
    """h_B(votes) = softmax(the votes' weights + silence + log prior).

    The last worker has no votes in training and stands for everyone who is seen later.

    Attributes:
        weights: A number for each worker, (n_workers,), or for each of their labels, (n_workers,
            n_labels); or a table of log confusions, (n_workers, n_labels, n_classes).
        share: What each source's vote counts for, such as 1/8 for one of 8 copies.
        prior: The class balance p.
        silence: The evidence for each class when no rule fires; zero without rules.
        overlap: How far the votes on one item repeat each other; see `discount`.
        if_voted: Added for an item that has votes, if they are read under another class balance.
    """

    weights: Tensor
    share: Tensor
    prior: Tensor
    silence: Tensor
    overlap: Tensor = field(default_factory=lambda: torch.zeros(()))
    if_voted: Tensor = field(default_factory=lambda: torch.zeros(()))

    def forecast(self, votes: Votes) -> Tensor:
        """h_B: (n_items, n_classes)."""
        return softmax(self.logits(votes))

    def evidence(self, votes: Votes) -> Tensor:
        """The log-likelihood of each item's votes under each class, up to a constant."""
        return self._of_votes(votes).add_(self.silence)

    def _of_votes(self, votes: Votes) -> Tensor:
        total = by_class(votes.add_up(self._shared_weights))
        if self.overlap > 0:
            total = total * discount(votes.per_item, self.overlap)[:, None]
        if self.if_voted.ndim:
            total = total + self.if_voted * (votes.per_item > 0)[:, None]
        return total

    @property
    def _shared_weights(self) -> Tensor:
        return self.weights if (self.share == 1).all() else scaled(self.weights, self.share)

    def logits(self, votes: Votes) -> Tensor:
        """The evidence and the log prior."""
        return self._of_votes(votes).add_(self.silence + self.prior.log())


@dataclass(frozen=True)
class Blend:
    """An h_B that is a weighted average of aggregators. A named objective has a blend of one."""

    members: list[Aggregator]
    weights: list[float] = field(default_factory=lambda: [1.0])

    @property
    def prior(self) -> Tensor:
        return self._average([member.prior for member in self.members])

    def with_prior(self, prior: Tensor) -> Self:
        """The same forecasts from any votes, with another class balance where they are unknown."""
        members = [
            replace(member, prior=prior, silence=member.silence + (member.prior / prior).log())
            for member in self.members
        ]
        return replace(self, members=members)

    def forecast(self, votes: Votes) -> Tensor:
        return self._average([member.forecast(votes) for member in self.members])

    def evidence(self, votes: Votes) -> Tensor:
        if len(self.members) == 1:
            return self.members[0].evidence(votes)
        return (self.forecast(votes).clamp_min(1e-20) / self.prior).log()

    def _average(self, values: list[Tensor]) -> Tensor:
        total = values[0] * self.weights[0]
        for value, weight in zip(values[1:], self.weights[1:], strict=True):
            total.add_(value, alpha=weight)
        return total


def discount(n_votes: Tensor, overlap: Tensor | float) -> Tensor:
    """What each of n votes is worth when they are correlated (the survey design effect)."""
    return 1 / (1 + overlap * (n_votes - 1).clamp_min(0))


def fits_tables(votes: AllVotes) -> bool:
    return votes.n_workers * votes.n_classes**2 <= MAX_TABLE_CELLS


def supports_tables(votes: AllVotes) -> bool:
    """Whether to learn confusion matrices. Far more cells than votes only cost time."""
    n_cells = votes.n_workers * votes.n_classes**2
    affordable = max(_CHEAP_TABLE_CELLS, len(votes) * votes.n_classes / _PASSES_OVER_TABLES)
    return fits_tables(votes) and n_cells <= affordable


def as_table(weights: Tensor, n_classes: int) -> Tensor:
    """Weights as (n_workers, n_labels, n_classes), whichever form they have."""
    if weights.ndim == 3:
        return weights
    return weights.view(len(weights), -1, 1) * torch.eye(n_classes)


def scaled(weights: Tensor, factor: Tensor) -> Tensor:
    """Multiply each worker's weights, in any form, by that worker's factor."""
    return weights * factor.view(-1, *[1] * (weights.ndim - 1))


def with_gold(logits: Tensor, gold: Tensor) -> Tensor:
    """Rule out every other class on the items whose class is known (`gold` >= 0)."""
    known = rows_of(gold >= 0)
    if not len(known):
        return logits
    certain = logits.new_full((len(known), logits.shape[-1]), _RULED_OUT)
    return logits.index_copy(0, known, certain.scatter(1, gold[known, None], 0.0))
