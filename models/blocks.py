"""All of a job's votes, reached a block of consecutive items at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

import torch
from torch import Tensor

from crowdgain.models.store import Held

if TYPE_CHECKING:
    from crowdgain.models.votes import Votes

R = TypeVar("R")
_ITEMS_AT_ONCE = 2**17


@dataclass(frozen=True)
class StoredColumn:
    """A tensor with a row an item, whose pieces lie beside the stored blocks of votes."""

    blocks: list[Held]


Column = Tensor | StoredColumn


class AllVotes(ABC):
    """`Votes` are in memory, and `StoredVotes` on disk or on Dask workers.

    A function is called with a block, as `Votes`, and that block's rows of each column. It may run
    in another process, so it must not refer to the whole job.
    """

    n_workers: int
    n_classes: int

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def n_items(self) -> int: ...

    @property
    @abstractmethod
    def by_worker(self) -> Tensor:
        """How often each worker gave each label: workers x classes."""

    @property
    @abstractmethod
    def per_item(self) -> Tensor:
        """The number of votes on each item."""

    @abstractmethod
    def each(self, function: Callable[..., R], *columns: Column | None) -> Iterator[R]:
        """The function's result on each block."""

    @abstractmethod
    def column(self, function: Callable[..., Tensor], *columns: Column | None) -> Column:
        """The function's rows for all items, which stay where the votes are."""

    @abstractmethod
    def take(self, rows: Tensor) -> Votes:
        """The votes on the given items, which are renumbered from 0."""

    def hardened(self) -> AllVotes:
        """Each soft vote as a plain vote for its likeliest class; itself, if there are none."""
        return self

    def beside(self, values: Tensor) -> Column:
        """These values as a column, for work that needs them many times."""
        return values

    def total(self, function: Callable[..., R], *columns: Column | None) -> R:
        """The sum over the blocks of a tensor, or of each member of a tuple."""
        return reduce(_added, self.each(function, *columns))

    def joined(self, function: Callable[..., R], *columns: Column | None) -> R:
        """The function's rows for all items, in this process: a tensor, or a tuple of them."""
        results = self.each(function, *columns)
        first: Any = next(results)
        if isinstance(first, tuple):
            return tuple(_end_to_end(chain([first], results), self.n_items))  # type: ignore[return-value]
        return _end_to_end(((each,) for each in chain([first], results)), self.n_items)[0]  # type: ignore[return-value]

    def mean(self, column: Column) -> Tensor:
        return (self.total(lambda _, rows: rows.sum(0).double(), column) / self.n_items).float()

    @property
    def one_class(self) -> Tensor:
        """A mask of the workers who only ever gave one label."""
        return (self.by_worker > 0).sum(1) == 1

    def sample(self, most: int) -> Tensor:
        """Up to `most` items, evenly spaced."""
        return torch.arange(0, self.n_items, max(1, -(-self.n_items // most)))

    def batches(self, size: int, generator: torch.Generator) -> Iterator[tuple[Tensor, Votes]]:
        """Endless random batches of items and their votes, which cover every item once an epoch."""
        n, together = self.n_items, max(1, _ITEMS_AT_ONCE // size)
        while True:
            epoch = torch.randperm(n, generator=generator).tensor_split(math.ceil(n / size))
            for first in range(0, len(epoch), together):  # to take some items visits every block
                group, start = epoch[first : first + together], 0
                votes = self.take(torch.cat(group))
                for rows in group:
                    yield rows, votes.span(slice(start, start := start + len(rows)))


def _added(a: Any, b: Any) -> Any:
    return tuple(map(_added, a, b)) if isinstance(a, tuple) else a + b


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
