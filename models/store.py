"""Where a large job keeps its blocks, so that no process needs to hold them all."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NewType, Protocol, TypeVar

R = TypeVar("R")
Held = NewType("Held", object)  # stands for one block in a store


class Store(Protocol):
    """`keep` and `fetch` are like `map`, and give the function a block in place of its `Held`.

    The function may run in another process, so it should refer to nothing large.
    """

    least_votes: int  # a smaller job is better off in memory

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Held]:
        """The results are new blocks."""

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        """The results come to this process, in order and a few at a time."""

    def shuffle(self, frames: Sequence[Held], n_blocks: int) -> list[Held]:
        """Regroup the rows of DataFrames into the blocks that their column `block` numbers."""
