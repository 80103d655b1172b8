"""Votes for one class each, as one sparse items x (workers * classes) matrix."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from crowdgain.models.ascent import epoch_of
from crowdgain.models.blocks import Blocks, rows_in, rows_of
from crowdgain.models.kernels import contiguous, sparse_product, transposed_product
from crowdgain.models.threads import in_threads

R = TypeVar("R")
# A block's items x classes table fits the CPU's cache, unless the workers' tables, which every
# block adds to, are larger still.
BLOCK_CELLS = 2**19
_MAX_BLOCK_CELLS = 2**22
_ITEMS_AT_ONCE = 2**17
_MAX_SHUFFLED = 2**22  # items; no fit sees as many, so more need not be dealt out once each


class AllVotes(Blocks["Votes"]):
    """A whole job's: `Votes` in memory, or `StoredVotes` on disk or on Dask workers."""

    n_workers: int
    n_classes: int

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def by_worker(self) -> Tensor:
        """How often each worker gave each label: (n_workers, n_classes)."""

    @property
    def per_worker(self) -> Tensor:
        """The number of votes by each worker."""
        return self.by_worker.sum(1)

    @property
    def one_class(self) -> Tensor:
        """A mask of the workers who only ever gave one label."""
        return (self.by_worker > 0).sum(1) == 1

    def busiest(self, most: int) -> Tensor:
        """The workers with the most votes, in that order."""
        return self.per_worker.argsort(descending=True, stable=True)[:most]

    def hardened(self) -> AllVotes:
        """Each soft vote as a plain vote for its likeliest class; itself, if there are none."""
        return self

    def batches(self, size: int, generator: torch.Generator) -> Iterator[tuple[Tensor, Votes]]:
        """Endless random batches of items, and their votes."""
        n_together = max(1, _ITEMS_AT_ONCE // size)  # to take some items visits every block
        while True:
            if self.n_items <= _MAX_SHUFFLED:
                epoch = epoch_of(self.n_items, size, generator)
            else:
                epoch = torch.randint(
                    self.n_items, (n_together, size), generator=generator
                ).unbind()
            for first in range(0, len(epoch), n_together):
                group = epoch[first : first + n_together]
                votes = self.take(torch.cat(group))
                start = 0
                for items in group:
                    yield items, votes.span(slice(start, start + len(items)))
                    start += len(items)


@dataclass(frozen=True, eq=False)
class Votes(AllVotes):
    """One entry a vote, sorted by item and then worker.

    A source that gives probabilities has one entry a class, with the probability as its `mass`.
    """

    starts: Tensor  # item i's entries are starts[i]:starts[i + 1]
    cell: Tensor  # worker * n_classes + label
    n_workers: int
    n_classes: int
    probability: Tensor | None = None  # None if every vote is plain

    @classmethod
    def of(
        cls, item: Tensor, worker: Tensor, label: Tensor, n_items: int, n_workers: int, k: int
    ) -> Votes:
        """Plain votes in `k` classes, from sorted entries."""
        starts = starts_of(torch.bincount(item, minlength=n_items))
        return cls(starts, worker * k + label, n_workers, k)

    def __len__(self) -> int:
        return len(self.cell)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # not the caches

    @property
    def n_items(self) -> int:
        return len(self.starts) - 1

    @property
    def cast(self) -> Votes:
        """The entries that `where` takes a mask of, as `Ballots` has them too."""
        return self

    @cached_property
    def item(self) -> Tensor:
        return torch.repeat_interleave(self.starts.diff(), output_size=len(self))

    @cached_property
    def worker(self) -> Tensor:
        return torch.from_numpy(self.cell.numpy() // self.n_classes)  # torch divides slowly

    @cached_property
    def label(self) -> Tensor:
        return self.cell.sub(self.worker, alpha=self.n_classes)

    @cached_property
    def mass(self) -> Tensor:
        return torch.ones(len(self)) if self.probability is None else self.probability

    @cached_property
    def ballot(self) -> Tensor:
        """Numbers the (item, worker) pairs, so that a soft vote can be held out whole."""
        pair = self.item * self.n_workers + self.worker
        return pair.unique_consecutive(return_inverse=True)[1]

    @cached_property
    def by_worker(self) -> Tensor:
        mass = None if self.probability is None else self.probability.double()
        counts = torch.bincount(self.cell, mass, self.n_workers * self.n_classes)
        return counts.view(self.n_workers, self.n_classes).float()

    @cached_property
    def per_item(self) -> Tensor:
        if self.probability is None:
            return self.starts.diff().float()
        return torch.bincount(self.item, self.probability, self.n_items).round()

    def each(self, function: Callable[..., R], *columns: Any) -> Iterator[R]:
        def on_block(span: slice, block: Votes) -> R:
            return function(block, *rows_in(columns, span))

        return in_threads(on_block, *zip(*self._blocks, strict=True))

    @cached_property
    def _blocks(self) -> list[tuple[slice, Votes]]:
        n = self.n_items
        cells = min(max(BLOCK_CELLS, self.n_workers * self.n_classes**2), _MAX_BLOCK_CELLS)
        count = max(1, min(n, math.ceil(n * self.n_classes / cells)))
        spans = [slice(i * n // count, (i + 1) * n // count) for i in range(count)]
        return [(span, self.span(span)) for span in spans]

    def span(self, items: slice) -> Votes:
        """The votes on consecutive items, which are renumbered from 0."""
        starts = self.starts[items.start : items.stop + 1]
        return self._entries(slice(int(starts[0]), int(starts[-1])), starts - starts[0])

    def where(self, keep: Tensor) -> Votes:
        """The entries in a mask, over the same items and workers."""
        return self._entries(rows_of(keep), starts_of(keep)[self.starts])

    def take(self, items: Tensor) -> Votes:
        first = self.starts.index_select(0, items)
        lengths = self.starts.index_select(0, items + 1) - first
        starts = starts_of(lengths)
        moved = torch.repeat_interleave(first - starts[:-1], lengths)
        return self._entries(moved.add_(torch.arange(len(moved))), starts)

    def _entries(self, entries: Tensor | slice, starts: Tensor) -> Votes:
        def of(values: Tensor) -> Tensor:
            return (
                values[entries] if isinstance(entries, slice) else values.index_select(0, entries)
            )

        probability = None if self.probability is None else of(self.probability)
        return replace(self, starts=starts, cell=of(self.cell), probability=probability)

    def by_only(self, workers: Tensor) -> Votes:
        """The votes by these workers, who are renumbered from 0."""
        number = torch.full((self.n_workers,), -1)
        number[workers] = torch.arange(len(workers))
        kept = self.where(number[self.worker] >= 0)
        cell = number[kept.worker] * self.n_classes + kept.label
        return replace(kept, cell=cell, n_workers=len(workers))

    def one_an_item(self) -> Votes:
        """Each worker's vote on an item as an item of its own."""
        return replace(self, starts=starts_of(torch.bincount(self.ballot)))

    def certainty(self) -> Tensor:
        """For each entry, the largest probability of the soft vote that it is part of."""
        most = torch.zeros(len(self)).scatter_reduce_(0, self.ballot, self.mass, "amax")
        return most[self.ballot]

    def hardened(self) -> Votes:
        if self.probability is None:
            return self
        entries = torch.arange(len(self))
        likeliest = torch.where(self.mass == self.certainty(), entries, len(self))
        first = torch.full_like(entries, len(self))
        first.scatter_reduce_(0, self.ballot, likeliest, "amin")
        return replace(self.where(entries == first[self.ballot]), probability=None)

    def add_up(self, weights: Tensor) -> Tensor:
        """Sum the votes' weights for each item and class: (n_items, n_classes).

        `weights` of the shape (n_workers,) or (n_workers, n_labels) count for the label given. With
        (n_workers, n_labels, n_classes), a vote has a weight for every class.
        """
        if weights.ndim == 3:
            return sparse_product(self.starts, self.cell, self.mass, weights.flatten(0, 1))
        index = self.worker if weights.ndim == 1 else self.cell
        return self._by_class(self._weighted(weights.flatten().index_select(0, index)))

    def counts(self) -> Tensor:
        """The votes for each class: (n_items, n_classes)."""
        return self._by_class(self.mass)

    def shares(self) -> Tensor:
        """Majority vote's forecast: each class's share of an item's votes, or an even one."""
        counts = self.counts()
        total = counts.sum(1, keepdim=True)
        return torch.where(total > 0, counts / total, 1 / self.n_classes)

    def _weighted(self, values: Tensor) -> Tensor:
        return values if self.probability is None else values * self.probability

    def _by_class(self, values: Tensor) -> Tensor:
        total = values.new_zeros(self.n_items * self.n_classes)
        return total.index_add_(0, self._place, values).view(-1, self.n_classes)

    @cached_property
    def _place(self) -> Tensor:
        """Of each entry in a flat (n_items, n_classes) table."""
        return self.label.add(self.item, alpha=self.n_classes)

    def tally(self, posterior: Tensor) -> Tensor:
        """Expected counts, (n_workers, n_labels, n_classes). It is the transpose of `add_up`."""
        n_cells = self.n_workers * self.n_classes
        counts = transposed_product(self.starts, self.cell, self.mass, posterior, n_cells)
        return counts.view(self.n_workers, self.n_classes, -1)

    def hits(self, posterior: Tensor) -> Tensor:
        """The expected number of right votes: (n_workers, n_labels)."""
        right = self._weighted(contiguous(posterior).view(-1).index_select(0, self._place))
        total = torch.zeros(self.n_workers * self.n_classes).index_add_(0, self.cell, right.float())
        return total.view(self.n_workers, self.n_classes)


def starts_of(lengths: Tensor) -> Tensor:
    """Where each of some consecutive runs starts, and where the last ends."""
    return torch.cat([torch.zeros(1, dtype=torch.int64), lengths.cumsum(0)])
