"""Votes whose blocks are in a store. This process holds nothing for each item."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NoReturn, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.columns import SparseColumn, StoredColumn
from crowdgain.models.store import StoredRows
from crowdgain.models.votes import AllVotes, Votes, starts_of

R = TypeVar("R")
Packed = tuple[NDArray[Any], NDArray[Any]]  # the number of votes on each item, and their cells


def packed(votes: Votes) -> Packed:
    """Plain votes in two to four bytes each."""
    return _narrowed(votes.starts.diff().numpy()), _narrowed(votes.cell.numpy())


def _narrowed(numbers: NDArray[np.int64]) -> NDArray[Any]:
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


@dataclass(frozen=True, eq=False)
class StoredVotes(StoredRows, AllVotes):
    """Each block is `Packed`."""

    n_entries: int
    n_workers: int
    n_classes: int

    def __len__(self) -> int:
        return self.n_entries

    def __reduce__(self) -> NoReturn:
        raise TypeError("a function on one block must not refer to all the votes")

    @property
    def n_items(self) -> int:
        return self.edges[-1]

    @cached_property
    def by_worker(self) -> Tensor:
        return self.total(lambda block: block.by_worker.double()).float()

    @property
    def per_item(self) -> Tensor:
        return self.joined(lambda block: block.per_item)

    def each(self, function: Callable[..., R], *columns: Any) -> Iterator[R]:
        return self.store.fetch(self._unpacking(function), self.blocks, *map(self.pieces, columns))

    def column(self, function: Callable[..., Any], *columns: Any) -> Any:
        as_members = self._unpacking(lambda *arguments: _as_arrays(function(*arguments)))
        members = self.store.keep_apart(as_members, self.blocks, *map(self.pieces, columns))
        stored = tuple(StoredColumn(self.store, blocks, self.edges) for blocks in members)
        return stored if len(stored) > 1 else stored[0]

    def beside(self, values: Tensor) -> StoredColumn:
        kept = self.store.keep(lambda piece: piece, self.pieces(values))
        return StoredColumn(self.store, kept, self.edges)

    def take(self, items: Tensor) -> Votes:
        taking = self._unpacking(lambda block, rows: packed(block.take(rows)))
        pieces, order = self.pick(taking, items.numpy())
        lengths, cell = zip(*pieces, strict=True)
        taken = np.concatenate(lengths), np.concatenate(cell)
        return _unpacked(taken, self.n_workers, self.n_classes).take(torch.from_numpy(order))

    def pieces(self, column: Any) -> Sequence[Any]:
        """Each block's rows of a column, in a form that can be sent to it."""
        if column is None:
            return [None] * len(self.blocks)
        if isinstance(column, StoredRows):
            return column.blocks
        if isinstance(column, SparseColumn):
            return [column.span(slice(*ends)) for ends in pairwise(self.edges)]
        return np.split(column.numpy(), self.edges[1:-1])

    def _unpacking(self, function: Callable[..., R]) -> Callable[..., R]:
        return partial(_on_block, function, self.n_workers, self.n_classes)


def _on_block(
    function: Callable[..., R], n_workers: int, n_classes: int, block: Packed, *columns: Any
) -> R:
    return function(_unpacked(block, n_workers, n_classes), *map(_as_tensor, columns))


def _as_arrays(rows: Tensor | tuple[Tensor, ...]) -> list[NDArray[Any]]:
    """A tensor that is a view would be stored with all that it is a view of."""
    return [each.contiguous().numpy() for each in (rows if isinstance(rows, tuple) else [rows])]


def _as_tensor(piece: Any) -> Any:
    if isinstance(piece, np.ndarray):  # it may be read-only, which torch refuses
        return torch.from_numpy(np.require(piece, None, "W"))
    return piece.dense() if isinstance(piece, SparseColumn) else piece


def _unpacked(block: Packed, n_workers: int, n_classes: int) -> Votes:
    lengths, cell = (torch.from_numpy(each.astype(np.int64)) for each in block)
    return Votes(starts_of(lengths), cell, n_workers, n_classes)
