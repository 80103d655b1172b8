"""All of a job's votes, reached a block of consecutive items at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from typing import Any, Generic, TypeVar

from torch import Tensor

from crowdgain.models.store import Held

R = TypeVar("R")
V = TypeVar("V")  # the votes of one block


@dataclass(frozen=True)
class StoredColumn:
    """A tensor with a row an item, whose pieces lie beside the stored blocks of votes."""

    blocks: list[Held]


Column = Tensor | StoredColumn


class Blocks(ABC, Generic[V]):
    """Votes of any kind, which may be in memory, on disk or on Dask workers.

    A function is called with a block of votes, and that block's rows of each column. It may run in
    another process, so it must not refer to the whole job.
    """

    @property
    @abstractmethod
    def n_items(self) -> int: ...

    @property
    @abstractmethod
    def per_item(self) -> Tensor:
        """The number of votes on each item."""

    @abstractmethod
    def take(self, items: Tensor) -> V:
        """The votes on the given items, which are renumbered from 0."""

    @abstractmethod
    def each(self, function: Callable[..., R], *columns: Column | None) -> Iterator[R]:
        """The function's result on each block."""

    def total(self, function: Callable[..., R], *columns: Column | None) -> R:
        """The sum over the blocks of a tensor, or of each member of a tuple."""
        return reduce(_added, self.each(function, *columns))

    def joined(self, function: Callable[..., Any], *columns: Column | None) -> Any:
        """The function's rows for all items, in this process: a tensor, or a tuple of them."""
        later = self.each(function, *columns)
        first = next(later)
        results = chain([first], later)
        if isinstance(first, tuple):
            return tuple(_end_to_end(results, self.n_items))
        return _end_to_end(([rows] for rows in results), self.n_items)[0]

    def column(self, function: Callable[..., Tensor], *columns: Column | None) -> Column:
        """The function's rows for all items, which stay where the votes are."""
        return self.joined(function, *columns)

    def beside(self, values: Tensor) -> Column:
        """These values as a column, for work that needs them many times."""
        return values

    def mean(self, column: Column) -> Tensor:
        total = self.total(lambda _, rows: rows.sum(0).double(), column)
        return (total / self.n_items).float()


def rows_of(mask: Tensor) -> Tensor:
    """The positions at which a mask is true."""
    return mask.nonzero()[:, 0]


def thinned(rows: Tensor, size: float, most: int) -> Tensor:
    """Evenly spaced rows, of some that have this `size` in all, so that at most `most` is left."""
    return rows[:: max(1, math.ceil(size / most))].clone()


def _added(first: Any, second: Any) -> Any:
    if isinstance(first, tuple):
        return tuple(map(_added, first, second))
    return first + second


def _end_to_end(results: Iterable[Any], n_rows: int) -> list[Tensor]:
    """Like `torch.cat` on each member of the tuples, without holding everything twice."""
    whole: list[Tensor] = []
    start = 0
    for pieces in results:
        if len(pieces[0]) == n_rows and not whole:
            return list(pieces)
        whole = whole or [piece.new_empty(n_rows, *piece.shape[1:]) for piece in pieces]
        for tensor, piece in zip(whole, pieces, strict=True):
            tensor[start : start + len(piece)] = piece
        start += len(pieces[0])
    return whole
