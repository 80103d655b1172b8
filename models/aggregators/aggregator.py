"""h_B: what the votes say about each item's class."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from crowdgain.models.blocks import AllVotes
from crowdgain.models.kernels import softmax
from crowdgain.models.votes import Votes

# Past this many workers x classes² cells, a worker gets one number in place of a matrix.
MAX_TABLE_CELLS = 2 * 10**7
_RULED_OUT = -40.0


def fits_tables(votes: AllVotes) -> bool:
    return votes.n_workers * votes.n_classes**2 <= MAX_TABLE_CELLS


def as_table(weights: Tensor, n_classes: int) -> Tensor:
    """Weights as workers x labels x classes, whichever form they have."""
    return weights if weights.ndim == 3 else weights[:, None, None] * torch.eye(n_classes)


def scaled(weights: Tensor, factor: Tensor) -> Tensor:
    """Multiply each worker's weights, in either form, by that worker's factor."""
    return weights * (factor if weights.ndim == 1 else factor[:, None, None])


def with_gold(logits: Tensor, gold: Tensor) -> Tensor:
    """Rule out every other class on the items whose class is known (`gold` >= 0)."""
    known = (gold >= 0).nonzero()[:, 0]
    if not len(known):
        return logits
    certain = logits.new_full((len(known), logits.shape[-1]), _RULED_OUT)
    return logits.index_copy(0, known, certain.scatter(1, gold[known, None], 0.0))


@dataclass(frozen=True)
class Aggregator:
    """h_B(votes) = softmax(the votes' weights + silence + log prior).

    The last worker has no votes in training and stands for everyone who is seen later.
    """

    weights: Tensor  # see `Votes.add_up`; log confusion matrices under LSR and PS
    share: Tensor  # what each source's vote counts for: 1/8 for one of 8 copies
    prior: Tensor
    silence: Tensor  # the evidence when no rule fires; zero without rules
    overlap: Tensor  # how far votes on one item repeat each other; see `calibration`
    # Added for an item that has votes, where those are to be read under another class balance.
    if_voted: Tensor = field(default_factory=lambda: torch.zeros(()))

    def evidence(self, votes: Votes) -> Tensor:
        """The log-likelihood of each item's votes under each class, up to a constant."""
        total = votes.add_up(scaled(self.weights, self.share))
        if self.overlap > 0:
            total = total * discount(votes.per_item, self.overlap)[:, None]
        if self.if_voted.ndim:
            total = total + self.if_voted * (votes.per_item > 0)[:, None]
        return total + self.silence

    def forecast(self, votes: Votes) -> Tensor:
        return softmax(self.evidence(votes) + self.prior.log())


def discount(n_votes: Tensor, overlap: Tensor) -> Tensor:
    """What each of n votes is worth when they are correlated (the survey design effect)."""
    return 1 / (1 + overlap * (n_votes - 1).clamp_min(0))


@dataclass(frozen=True)
class Blend:
    """A weighted average of aggregators. A single objective is a blend of one."""

    members: list[Aggregator]
    weights: list[float]

    @property
    def prior(self) -> Tensor:
        return self._average([member.prior for member in self.members])

    def with_prior(self, prior: Tensor) -> Blend:
        """The same forecasts from any votes, with another class balance where they are unknown."""
        members = [
            replace(member, prior=prior, silence=member.silence + (member.prior / prior).log())
            for member in self.members
        ]
        return Blend(members, self.weights)

    def posterior(self, votes: Votes, lift: Tensor | None = None) -> Tensor:
        """h_A * h_B / p, normalised, where `lift` is log(h_A / p); without it, h_B alone."""
        logits = self.evidence(votes) + self.prior.log()
        return softmax(logits if lift is None else logits + lift)

    def evidence(self, votes: Votes) -> Tensor:
        if len(self.members) == 1:
            return self.members[0].evidence(votes)
        forecast = self._average([member.forecast(votes) for member in self.members])
        return (forecast.clamp_min(1e-20) / self.prior).log()

    def _average(self, values: list[Tensor]) -> Tensor:
        total = values[0] * self.weights[0]
        for value, weight in zip(values[1:], self.weights[1:], strict=True):
            total += value * weight
        return total


@dataclass(frozen=True)
class Majority:
    """The baseline: each class's share of the votes."""

    n_classes: int

    @property
    def prior(self) -> Tensor:
        return torch.full((self.n_classes,), 1 / self.n_classes)

    def posterior(self, votes: Votes, lift: Tensor | None = None) -> Tensor:
        counts = votes.counts()
        total = counts.sum(1, keepdim=True)
        return torch.where(total > 0, counts / total, self.prior)
