"""Votes whose blocks are in a store. This process holds only a count for each item."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.blocks import Column, StoredColumn
from crowdgain.models.store import Held, Store
from crowdgain.models.votes import AllVotes, Votes, starts_of

R = TypeVar("R")
Packed = tuple[NDArray[Any], NDArray[Any]]  # the number of votes on each item, and their cells


def packed(votes: Votes) -> Packed:
    """Plain votes in two to four bytes each."""
    return _narrowed(votes.starts.diff().numpy()), _narrowed(votes.cell.numpy())


def _narrowed(numbers: NDArray[np.int64]) -> NDArray[Any]:
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


@dataclass(frozen=True, eq=False)
class StoredVotes(AllVotes):
    store: Store
    blocks: list[Held]  # each is `Packed`
    edges: list[int]  # block i has the items from edges[i] up to edges[i + 1]
    n_votes: int
    n_workers: int
    n_classes: int

    def __len__(self) -> int:
        return self.n_votes

    def __reduce__(self) -> NoReturn:
        raise TypeError("a function on one block must not refer to all the votes")

    @property
    def n_items(self) -> int:
        return self.edges[-1]

    @cached_property
    def by_worker(self) -> Tensor:
        return self.total(lambda block: block.by_worker.double()).float()

    @cached_property
    def per_item(self) -> Tensor:
        return self.joined(lambda block: block.per_item)

    def each(self, function: Callable[..., R], *columns: Column | None) -> Iterator[R]:
        return self.store.fetch(self._unpacking(function), self.blocks, *map(self.pieces, columns))

    def column(self, function: Callable[..., Tensor], *columns: Column | None) -> StoredColumn:
        # Dask knows the size of an array, and so can move it to disk, but not that of a tensor.
        as_array = self._unpacking(lambda *arguments: function(*arguments).numpy())
        return StoredColumn(self.store.keep(as_array, self.blocks, *map(self.pieces, columns)))

    def beside(self, values: Tensor) -> StoredColumn:
        return StoredColumn(self.store.keep(lambda piece: piece, self.pieces(values)))

    def take(self, items: Tensor) -> Votes:
        ordered, order = items.sort()
        cuts = torch.searchsorted(ordered, torch.tensor(self.edges[1:-1]))
        in_blocks = zip(ordered.tensor_split(cuts), self.edges, strict=False)
        rows = [(some - edge).numpy() for some, edge in in_blocks]
        taking = self._unpacking(lambda block, rows: packed(block.take(rows)))
        lengths, cell = zip(*self.store.fetch(taking, self.blocks, rows), strict=True)
        taken = np.concatenate(lengths), np.concatenate(cell)
        return _unpacked(taken, self.n_workers, self.n_classes).take(order.argsort())

    def pieces(self, column: Column | None) -> Sequence[Any]:
        """Each block's rows of a column, as arrays."""
        if column is None:
            return [None] * len(self.blocks)
        if isinstance(column, StoredColumn):
            return column.blocks
        return np.split(column.numpy(), self.edges[1:-1])

    def _unpacking(self, function: Callable[..., R]) -> Callable[..., R]:
        return partial(_on_block, function, self.n_workers, self.n_classes)


def _on_block(
    function: Callable[..., R], n_workers: int, n_classes: int, block: Packed, *columns: Any
) -> R:
    # An array that came over the network is read-only, which torch does not allow.
    tensors = (None if c is None else torch.from_numpy(np.require(c, None, "W")) for c in columns)
    return function(_unpacked(block, n_workers, n_classes), *tensors)


def _unpacked(block: Packed, n_workers: int, n_classes: int) -> Votes:
    lengths, cell = (torch.from_numpy(each.astype(np.int64)) for each in block)
    return Votes(starts_of(lengths), cell, n_workers, n_classes)
