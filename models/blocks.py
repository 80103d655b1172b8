"""All of a job's votes, reached a block of consecutive items at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, reduce
from itertools import chain
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from crowdgain.models.columns import Column

R = TypeVar("R")
V = TypeVar("V")  # the votes of one block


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
        """The number of votes on each item. Of a large job, ask each block or `items_by_count`."""

    @cached_property
    def items_by_count(self) -> Tensor:
        """How many items have no vote, how many have one, and so on."""
        counted = list(self.each(_items_by_count))
        total = torch.zeros(max(2, *map(len, counted)), dtype=torch.int64)
        for counts in counted:
            total[: len(counts)] += counts
        return total

    @property
    def n_unvoted(self) -> int:
        return int(self.items_by_count[0])

    @property
    def n_voted(self) -> int:
        """The number of items that have a vote."""
        return self.n_items - self.n_unvoted

    @property
    def n_votes(self) -> int:
        """A vote that gives probabilities counts once."""
        return self.votes_among(len(self.items_by_count))

    def votes_among(self, fewer_than: float) -> int:
        """The number of votes on the items that have fewer than so many."""
        count = torch.arange(len(self.items_by_count))
        return int((count * self.items_by_count)[count < fewer_than].sum())

    @property
    def has_overlap(self) -> bool:
        """Whether any item has two votes."""
        return bool(self.items_by_count[2:].any())

    @abstractmethod
    def take(self, items: Tensor) -> V:
        """The votes on the given items, which are renumbered from 0."""

    @abstractmethod
    def each(self, function: Callable[..., R], *columns: Any) -> Iterator[R]:
        """The function's result on each block. A column may also be None, or a pandas object."""

    def total(self, function: Callable[..., R], *columns: Any) -> R:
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

    def column(self, function: Callable[..., Any], *columns: Any) -> Any:
        """The same, but the rows stay where the votes are: a `Column`, or a tuple of them."""
        return self.joined(function, *columns)

    def gathered(self, function: Callable[..., Any], *columns: Any) -> list[Tensor]:
        """Like `joined`, for a tuple of tensors that have rows for only some of the items."""
        return [torch.cat(pieces) for pieces in zip(*self.each(function, *columns), strict=True)]

    def rows_where(self, is_wanted: Callable[..., Tensor], step: int = 1) -> Tensor:
        """Every `step`-th of the items in the masks that the function gives."""
        found = []
        start = 0
        n_wanted = 0
        for mask in self.each(is_wanted):
            rows = rows_of(mask)
            found.append(start + rows[-n_wanted % step :: step])
            start += len(mask)
            n_wanted += len(rows)
        return torch.cat(found)

    def highest(self, most: int, function: Callable[..., Tensor], *columns: Any) -> Tensor:
        """The items to which the function gives the highest numbers other than NaN, highest first.

        Of equals, the earlier comes first.
        """

        def on_block(*arguments: Any) -> tuple[int, tuple[Tensor, Tensor]]:
            values = function(*arguments)
            rows = rows_of(~values.isnan())
            return len(values), _highest([(rows, values[rows])], most)

        found = []
        start = 0
        for n_items, (rows, values) in self.each(on_block, *columns):
            found.append((start + rows, values))
            start += n_items
            if sum(len(rows) for rows, _ in found) > 2 * most:
                found = [_highest(found, most)]
        return _highest(found, most)[0]

    def beside(self, values: Tensor) -> Column:
        """These values as a column, for work that needs them many times."""
        return values

    def sum(self, column: Column) -> Tensor:
        return self.total(lambda _, rows: rows.sum(0, dtype=torch.float64), column)

    def mean(self, column: Column) -> Tensor:
        return (self.sum(column) / self.n_items).float()


def rows_of(mask: Tensor) -> Tensor:
    """The positions at which a mask is true."""
    return mask.nonzero()[:, 0]


def stride(size: float, most: int) -> int:
    """The step between rows that have this `size` in all, so that at most `most` is left."""
    return max(1, math.ceil(size / most))


def thinned(rows: Tensor, size: float, most: int) -> Tensor:
    return rows[:: stride(size, most)].clone()


def rows_in(columns: Iterable[Any], items: slice) -> list[Any]:
    """One block's rows of each of some columns that are in this process."""
    return [None if column is None else column[items] for column in columns]


def _items_by_count(block: Blocks[Any]) -> Tensor:
    return torch.bincount(block.per_item.long())


def _highest(found: list[tuple[Tensor, Tensor]], most: int) -> tuple[Tensor, Tensor]:
    """Of some rows and their values."""
    rows, values = map(torch.cat, zip(*found, strict=True))
    if len(rows) > most:  # which is quicker than to sort them all
        is_high = values >= values.topk(most, sorted=False).values.min()
        rows = rows[is_high]
        values = values[is_high]
    order = values.argsort(descending=True, stable=True)[:most]
    return rows[order], values[order]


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
            return [piece.contiguous() for piece in pieces]
        whole = whole or [piece.new_empty(n_rows, *piece.shape[1:]) for piece in pieces]
        for tensor, piece in zip(whole, pieces, strict=True):
            tensor[start : start + len(piece)] = piece
        start += len(pieces[0])
    return whole
