"""Votes as one sparse items x (workers * classes) matrix."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

BLOCK_CELLS = 2**22  # no step but the last holds more items x classes cells than this


@dataclass(frozen=True, eq=False)
class Votes:
    """One entry a vote, sorted by item and then worker.

    A source that gives probabilities has one entry a class, with the probability as its `mass`.
    """

    item: Tensor
    worker: Tensor
    label: Tensor
    mass: Tensor
    n_items: int
    n_workers: int
    n_classes: int

    @classmethod
    def from_matrix(cls, matrix: Tensor, n_classes: int) -> Votes:
        """Read an items x workers matrix of class numbers in which -1 is no vote."""
        item, worker = (matrix >= 0).nonzero(as_tuple=True)
        n_items, n_workers = matrix.shape
        label = matrix[item, worker]
        return cls(item, worker, label, torch.ones(len(item)), n_items, n_workers, n_classes)

    def __len__(self) -> int:
        return len(self.item)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # not the caches

    @cached_property
    def starts(self) -> Tensor:
        """Item i's entries are `starts[i]:starts[i + 1]`."""
        return _starts(self.item, self.n_items)

    @cached_property
    def cell(self) -> Tensor:
        return self.worker * self.n_classes + self.label

    @cached_property
    def ballot(self) -> Tensor:
        """Numbers the (item, worker) pairs, so that a soft vote can be held out whole."""
        return (self.item * self.n_workers + self.worker).unique_consecutive(return_inverse=True)[1]

    @cached_property
    def by_worker(self) -> Tensor:
        """How often each worker gave each label: workers x classes."""
        counts = torch.bincount(self.cell, self.mass, self.n_workers * self.n_classes)
        return counts.view(self.n_workers, self.n_classes).float()

    @cached_property
    def one_class(self) -> Tensor:
        """A mask of the workers who only ever gave one label."""
        return (self.by_worker > 0).sum(1) == 1

    @cached_property
    def per_item(self) -> Tensor:
        """The number of votes on each item."""
        return torch.bincount(self.item, self.mass, self.n_items).round()

    @cached_property
    def blocks(self) -> list[tuple[slice, Votes]]:
        """Runs of consecutive items, each small enough for a dense items x classes table."""
        size = max(1, BLOCK_CELLS // self.n_classes)
        spans = [slice(i, min(i + size, self.n_items)) for i in range(0, self.n_items, size)]
        blocks = []
        for span in spans:
            part = self.where(slice(int(self.starts[span.start]), int(self.starts[span.stop])))
            renumbered = replace(part, item=part.item - span.start, n_items=span.stop - span.start)
            blocks.append((span, renumbered))
        return blocks

    def where(self, keep: Tensor | slice) -> Votes:
        """The chosen entries, over the same items and workers."""
        columns = self.item, self.worker, self.label, self.mass
        if isinstance(keep, slice):
            item, worker, label, mass = (column[keep] for column in columns)
        else:
            entries = keep.nonzero()[:, 0] if keep.dtype == torch.bool else keep
            item, worker, label, mass = (column.index_select(0, entries) for column in columns)
        return replace(self, item=item, worker=worker, label=label, mass=mass)

    def take(self, rows: Tensor) -> Votes:
        """The votes on the given items, which are renumbered from 0."""
        first = self.starts[rows]
        lengths = self.starts[rows + 1] - first
        item = torch.repeat_interleave(lengths)
        entries = torch.arange(len(item)) + (first - lengths.cumsum(0) + lengths)[item]
        return replace(self.where(entries), item=item, n_items=len(rows))

    def hardened(self) -> Votes:
        """Each soft vote as a plain vote for its likeliest class."""
        ballot, n = self.ballot, int(self.ballot[-1]) + 1
        most = torch.zeros(n).scatter_reduce_(0, ballot, self.mass, "amax")
        entries = torch.where(self.mass == most[ballot], torch.arange(len(self)), len(self))
        first = torch.full((n,), len(self)).scatter_reduce_(0, ballot, entries, "amin")
        return replace(self.where(first), mass=torch.ones(n))

    def sample(self, most: int) -> Tensor:
        """Up to `most` items, evenly spaced."""
        return torch.arange(0, self.n_items, max(1, -(-self.n_items // most)))

    def add_up(self, weights: Tensor) -> Tensor:
        """Sum the votes' weights for each item and class.

        `weights` is one number a worker, which counts for the label given; the same for each
        worker and label; or a workers x labels x classes table.
        """
        k = self.n_classes
        if weights.ndim < 3:
            values = weights.flatten()[self.worker if weights.ndim == 1 else self.cell] * self.mass
            total = values.new_zeros(self.n_items * k)
            return total.index_add_(0, self.item * k + self.label, values).view(-1, k)
        return _bags(weights.flatten(0, 1), self.cell, self.starts, self.mass)

    def counts(self) -> Tensor:
        """The votes for each class: items x classes."""
        return self.add_up(torch.ones(self.n_workers))

    def tally(self, posterior: Tensor) -> Tensor:
        """Expected counts of (worker, label given, true class): the transpose of `add_up`."""
        item, starts, mass = self._by_cell
        return _bags(posterior, item, starts, mass).view(self.n_workers, self.n_classes, -1)

    def hits(self, posterior: Tensor) -> Tensor:
        """The expected number of right votes: workers x labels."""
        right = posterior.reshape(-1)[self.item * self.n_classes + self.label] * self.mass
        return (
            torch.bincount(self.cell, right, self.by_worker.numel()).view_as(self.by_worker).float()
        )

    @cached_property
    def _by_cell(self) -> tuple[Tensor, Tensor, Tensor]:
        order = self.cell.argsort(stable=True)
        starts = _starts(self.cell, self.n_workers * self.n_classes)
        return self.item[order], starts, self.mass[order]


def _starts(keys: Tensor, size: int) -> Tensor:
    return torch.cat([keys.new_zeros(1), torch.bincount(keys, minlength=size).cumsum(0)])


def _bags(table: Tensor, rows: Tensor, starts: Tensor, mass: Tensor) -> Tensor:
    # The fastest sparse-by-dense product that torch has on a CPU.
    return embedding_bag(
        rows, table, starts, mode="sum", per_sample_weights=mass, include_last_offset=True
    )
