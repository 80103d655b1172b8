"""h_B: what the votes say about each item's class."""

from dataclasses import dataclass, field, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of
from crowdgain.models.kernels import by_class, softmax
from crowdgain.models.votes import AllVotes, Votes

# Past this many workers x classes² cells, a worker gets one number in place of a matrix.
MAX_TABLE_CELLS = 2 * 10**7
_RULED_OUT = -40.0


@dataclass(frozen=True)
class Aggregator:
    """h_B(votes) = softmax(the votes' weights + silence + log prior).

    The last worker has no votes in training and stands for everyone who is seen later.

    Attributes:
        weights: A number for each worker, (n_workers,), or a table of log confusions, (n_workers,
            n_labels, n_classes).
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

    def posterior(self, votes: Votes, log_ratio: Tensor | None = None) -> Tensor:
        """h_A * h_B / p, normalised. Without `log_ratio`, h_B alone."""
        if log_ratio is None:
            return self._forecast(votes)
        return softmax(self.evidence(votes) + self.prior.log() + log_ratio)

    def evidence(self, votes: Votes) -> Tensor:
        if len(self.members) == 1:
            return self.members[0].evidence(votes)
        return (self._forecast(votes).clamp_min(1e-20) / self.prior).log()

    def _forecast(self, votes: Votes) -> Tensor:
        return self._average([member.forecast(votes) for member in self.members])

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


def as_table(weights: Tensor, n_classes: int) -> Tensor:
    """Weights as (n_workers, n_labels, n_classes), whichever form they have."""
    return weights if weights.ndim == 3 else weights[:, None, None] * torch.eye(n_classes)


def scaled(weights: Tensor, factor: Tensor) -> Tensor:
    """Multiply each worker's weights, in either form, by that worker's factor."""
    return weights * (factor if weights.ndim == 1 else factor[:, None, None])


def with_gold(logits: Tensor, gold: Tensor) -> Tensor:
    """Rule out every other class on the items whose class is known (`gold` >= 0)."""
    known = rows_of(gold >= 0)
    if not len(known):
        return logits
    certain = logits.new_full((len(known), logits.shape[-1]), _RULED_OUT)
    return logits.index_copy(0, known, certain.scatter(1, gold[known, None], 0.0))
