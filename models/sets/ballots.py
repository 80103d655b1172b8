"""Votes that are sets of classes, and all else that stays fixed during a fit to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from crowdgain.models.aggregators.copies import Copies, find_copies
from crowdgain.models.aggregators.pairs import Pairs
from crowdgain.models.votes import Votes

_MOST_DECISIONS = 2**22


@dataclass(frozen=True, eq=False)
class Ballots:
    """A ballot with no ticks says "none of these", which differs from casting none."""

    cast: Votes  # an entry for each ballot, with the label 0
    ticks: Votes  # an entry for each class that a ballot has
    ballot: Tensor  # that each tick is on

    @property
    def n_items(self) -> int:
        return self.cast.n_items

    @property
    def per_item(self) -> Tensor:
        return self.cast.per_item

    def take(self, rows: Tensor) -> Ballots:
        cast, ticks = self.cast.take(rows), self.ticks.take(rows)
        moved = (cast.starts[:-1] - self.cast.starts[rows])[ticks.item]
        entries = (
            torch.arange(len(ticks)) + (self.ticks.starts[rows] - ticks.starts[:-1])[ticks.item]
        )
        return Ballots(cast, ticks, self.ballot[entries] + moved)

    def where(self, keep: Tensor) -> Ballots:
        """The ballots in a mask."""
        ballot = (keep.cumsum(0) - 1)[self.ballot[keep[self.ballot]]]
        return Ballots(self.cast.where(keep), self.ticks.where(keep[self.ballot]), ballot)

    def shares(self) -> Tensor:
        """The share of each item's ballots that tick each class; 0 where it has none."""
        return self.ticks.counts() / self.per_item.clamp_min(1)[:, None]

    def table(self) -> Tensor:
        """A mask of the ticks: ballots x classes."""
        table = torch.zeros(len(self.cast), self.ticks.n_classes, dtype=torch.bool)
        return table.index_put_((self.ballot, self.ticks.label), torch.tensor(True))

    @cached_property
    def decisions(self) -> tuple[Tensor, Votes]:
        """Some items, or all if they are few, and their ballots as plain votes of yes or no.

        Each pair of such an item and a class is an item of those votes.
        """
        k = self.ticks.n_classes
        rows = torch.arange(0, self.n_items, max(1, -(-len(self.cast) * k // _MOST_DECISIONS)))
        some = self.take(rows)
        item, order = (some.cast.item[:, None] * k + torch.arange(k)).flatten().sort(stable=True)
        worker, label = some.cast.worker[order // k], some.table().flatten()[order].long()
        return rows, Votes.of(item, worker, label, len(rows) * k, self.cast.n_workers, 2)


@dataclass(frozen=True, eq=False)
class SetProblem:
    votes: Ballots
    gold: Tensor  # items x classes: 1 or 0, and -1 all along an item that has no gold label
    prior: Tensor | None = None  # the known share of the items that each class applies to

    @property
    def has_gold(self) -> Tensor:
        return self.gold[:, 0] >= 0

    @property
    def has_votes(self) -> Tensor:
        return self.votes.per_item > 0

    @cached_property
    def copies(self) -> Copies:
        votes = self.votes.decisions[1]
        return find_copies(votes, Pairs(votes), torch.zeros(votes.n_workers, dtype=torch.bool))
