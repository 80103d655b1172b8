"""Where a large job keeps its blocks, so that no process needs to hold them all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NewType, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

R = TypeVar("R")
Held = NewType("Held", object)  # stands for one block in a store


class Store(Protocol):
    """`keep` and `fetch` are like `map`, and give the function a block in place of its `Held`.

    The function may run in another process, so it should refer to nothing large.
    """

    min_votes: int  # a smaller job is better off in memory

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Held]:
        """The results are new blocks."""

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        """The results come to this process, in order and a few at a time."""

    def keep_apart(
        self, function: Callable[..., Sequence[Any]], *arguments: Sequence[Any]
    ) -> list[list[Held]]:
        """Each result has several members, and each member becomes a list of blocks."""


@dataclass(frozen=True, eq=False)
class StoredRows:
    """A row for each item, in pieces."""

    store: Store
    blocks: list[Held]
    edges: list[int]  # block i has the items from edges[i] up to edges[i + 1]

    def __len__(self) -> int:
        return self.edges[-1]

    def pick(
        self, function: Callable[[Any, NDArray[np.int64]], R], items: NDArray[np.int64]
    ) -> tuple[list[R], NDArray[np.int64]]:
        """Call the function on each block that has any of the items, with their rows in it.

        The second result puts the items, as the blocks have them, back in the order given.
        """
        order = items.argsort(kind="stable")
        ordered = items[order]
        by_block = np.split(ordered, np.searchsorted(ordered, self.edges[1:-1]))
        # One block is always asked, so that even no rows have a type.
        used = [number for number, own in enumerate(by_block) if len(own)] or [0]
        blocks = [self.blocks[number] for number in used]
        rows = [by_block[number] - self.edges[number] for number in used]
        return list(self.store.fetch(function, blocks, rows)), order.argsort()
