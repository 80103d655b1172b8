"""Votes that are sets of classes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from crowdgain.models.blocks import Blocks, rows_in, thinned
from crowdgain.models.votes import Votes

R = TypeVar("R")
_MAX_DECISIONS = 2**22


@dataclass(frozen=True, eq=False)
class Ballots(Blocks["Ballots"]):
    """One block, in memory. A ballot with no ticks says "none of these", and is still a vote."""

    cast: Votes  # an entry for each ballot, with the label 0
    ticks: Votes  # an entry for each class that a ballot has
    ballot: Tensor  # that each tick is on

    @property
    def n_items(self) -> int:
        return self.cast.n_items

    @property
    def per_item(self) -> Tensor:
        return self.cast.per_item

    def each(self, function: Callable[..., R], *columns: Any) -> Iterator[R]:
        yield function(self, *rows_in(columns, slice(0, self.n_items)))

    def take(self, items: Tensor) -> Ballots:
        cast = self.cast.take(items)
        ticks = self.ticks.take(items)
        ballots_moved = cast.starts[:-1] - self.cast.starts[items]
        ticks_moved = ticks.starts[:-1] - self.ticks.starts[items]
        entries = torch.arange(len(ticks)) - ticks_moved[ticks.item]
        return Ballots(cast, ticks, self.ballot[entries] + ballots_moved[ticks.item])

    def where(self, keep: Tensor) -> Ballots:
        """The ballots in a mask."""
        keep_tick = keep[self.ballot]
        ballot = (keep.cumsum(0) - 1)[self.ballot[keep_tick]]
        return Ballots(self.cast.where(keep), self.ticks.where(keep_tick), ballot)

    def shares(self) -> Tensor:
        """The share of each item's ballots that tick each class; 0 where it has none."""
        return self.ticks.counts() / self.per_item.clamp_min(1)[:, None]

    def table(self) -> Tensor:
        """A mask of the ticks: (n_ballots, n_classes)."""
        table = torch.zeros(len(self.cast), self.ticks.n_classes, dtype=torch.bool)
        return table.index_put_((self.ballot, self.ticks.label), torch.tensor(True))

    @cached_property
    def decisions(self) -> tuple[Tensor, Votes]:
        """Some items, or all if they are few, and their ballots as plain votes of yes or no.

        Each pair of such an item and a class is an item of those votes.
        """
        k = self.ticks.n_classes
        items = thinned(torch.arange(self.n_items), len(self.cast) * k, _MAX_DECISIONS)
        some = self.take(items)
        pair = some.cast.item[:, None] * k + torch.arange(k)
        pair, order = pair.flatten().sort(stable=True)
        worker = some.cast.worker[order // k]
        is_ticked = some.table().flatten()[order].long()
        return items, Votes.of(pair, worker, is_ticked, len(items) * k, self.cast.n_workers, 2)
