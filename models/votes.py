"""Votes in memory, as one sparse items x (workers * classes) matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import torch
from torch import Tensor

from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.kernels import sparse_product, transposed_product
from crowdgain.models.threads import in_threads

R = TypeVar("R")
# A block's items x classes table fits the CPU's cache, unless the workers' tables, which every
# block adds to, are larger still.
BLOCK_CELLS, _MOST_BLOCK_CELLS = 2**19, 2**22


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

    @classmethod
    def from_matrix(cls, matrix: Tensor, n_classes: int) -> Votes:
        """Read an items x workers matrix of class numbers in which -1 is no vote."""
        item, worker = (matrix >= 0).nonzero(as_tuple=True)
        return cls.of(item, worker, matrix[item, worker], len(matrix), matrix.shape[1], n_classes)

    def __len__(self) -> int:
        return len(self.cell)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # not the caches

    @property
    def n_items(self) -> int:
        return len(self.starts) - 1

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
        return (self.item * self.n_workers + self.worker).unique_consecutive(return_inverse=True)[1]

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

    def each(self, function: Callable[..., R], *columns: Column | None) -> Iterator[R]:
        def on_block(span: slice, block: Votes) -> R:
            return function(block, *(c[span] if isinstance(c, Tensor) else c for c in columns))

        return in_threads(on_block, *zip(*self._blocks, strict=True))

    def column(self, function: Callable[..., Tensor], *columns: Column | None) -> Tensor:
        return self.joined(function, *columns)

    @cached_property
    def _blocks(self) -> list[tuple[slice, Votes]]:
        n, k = self.n_items, self.n_classes
        cells = min(max(BLOCK_CELLS, self.n_workers * k * k), _MOST_BLOCK_CELLS)
        count = max(1, min(n, -(-n * k // cells)))
        spans = [slice(i * n // count, (i + 1) * n // count) for i in range(count)]
        return [(span, self.span(span)) for span in spans]

    def span(self, items: slice) -> Votes:
        """The votes on consecutive items, which are renumbered from 0."""
        starts = self.starts[items.start : items.stop + 1]
        return self._entries(slice(int(starts[0]), int(starts[-1])), starts - starts[0])

    def where(self, keep: Tensor) -> Votes:
        """The entries in a mask, over the same items and workers."""
        return self._entries(keep.nonzero()[:, 0], starts_of(keep)[self.starts])

    def take(self, rows: Tensor) -> Votes:
        first = self.starts[rows]
        lengths = self.starts[rows + 1] - first
        starts = starts_of(lengths)
        moved = torch.repeat_interleave(first - starts[:-1], lengths)
        return self._entries(torch.arange(len(moved)) + moved, starts)

    def _entries(self, entries: Tensor | slice, starts: Tensor) -> Votes:
        probability = None if self.probability is None else self.probability[entries]
        return replace(self, starts=starts, cell=self.cell[entries], probability=probability)

    def one_an_item(self) -> Votes:
        """Each worker's vote on an item as an item of its own."""
        return replace(self, starts=starts_of(torch.bincount(self.ballot)))

    def hardened(self) -> Votes:
        if self.probability is None:
            return self
        ballot, entries = self.ballot, torch.arange(len(self))
        most = torch.zeros(len(self)).scatter_reduce_(0, ballot, self.mass, "amax")
        likeliest = torch.where(self.mass == most[ballot], entries, len(self))
        first = torch.full_like(entries, len(self)).scatter_reduce_(0, ballot, likeliest, "amin")
        return replace(self.where(entries == first[ballot]), probability=None)

    def add_up(self, weights: Tensor) -> Tensor:
        """Sum the votes' weights for each item and class.

        `weights` is one number a worker, which counts for the label given; the same for each
        worker and label; or a workers x labels x classes table.
        """
        if weights.ndim == 3:
            return sparse_product(self.starts, self.cell, self.mass, weights.flatten(0, 1))
        values = weights.flatten().index_select(0, self.worker if weights.ndim == 1 else self.cell)
        return self._by_class(values * self.mass)

    def counts(self) -> Tensor:
        """The votes for each class: items x classes."""
        return self._by_class(self.mass)

    def _by_class(self, values: Tensor) -> Tensor:
        total = values.new_zeros(self.n_items * self.n_classes)
        return total.index_add_(0, self._place, values).view(-1, self.n_classes)

    @cached_property
    def _place(self) -> Tensor:
        """Of each entry in an items x classes table."""
        return self.label.add(self.item, alpha=self.n_classes)

    def tally(self, posterior: Tensor) -> Tensor:
        """Expected counts of (worker, label given, true class): the transpose of `add_up`."""
        size, k = self.n_workers, self.n_classes
        counts = transposed_product(self.starts, self.cell, self.mass, posterior, size * k)
        return counts.view(size, k, -1)

    def hits(self, posterior: Tensor) -> Tensor:
        """The expected number of right votes: workers x labels."""
        right = posterior.reshape(-1).index_select(0, self._place) * self.mass
        total = torch.zeros(self.n_workers * self.n_classes).index_add_(0, self.cell, right.float())
        return total.view(self.n_workers, self.n_classes)


def starts_of(lengths: Tensor) -> Tensor:
    """Where each of some consecutive runs starts, and where the last ends."""
    return torch.cat([torch.zeros(1, dtype=torch.int64), lengths.cumsum(0)])
