"""Labels that are in a store, with their ids."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crowdgain.models.store import Held, StoredRows
from crowdgain.tasks.labels import AllLabels, Labels

R = TypeVar("R")


@dataclass(frozen=True)
class StoredLabels(AllLabels):
    """A job's blocks are in the order of its input, so each is one piece."""

    classes: list[str]
    empty: Labels  # it has no items, and is of the type that each piece gets
    ids: StoredRows
    columns: Sequence[Sequence[Held]]  # the posterior, the labels and the numbers of votes

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def n_pieces(self) -> int:
        return len(self.ids.blocks)

    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        empty = self.empty

        def on_block(ids: pd.Index, posterior: Any, decided: Any, n_votes: Any, *more: Any) -> R:
            return function(replace(empty.of_block(posterior, decided, n_votes), ids=ids), *more)

        return self.ids.store.fetch(on_block, self.ids.blocks, *self.columns, *arguments)

    def in_memory(self) -> Labels:
        first, *others = pieces = list(self.each(lambda piece: piece))
        return replace(
            first,
            ids=first.ids.append([piece.ids for piece in others]),
            posterior=np.concatenate([piece.posterior for piece in pieces]),
            decided=np.concatenate([piece.decided for piece in pieces]),
            n_votes=np.concatenate([piece.n_votes for piece in pieces]),
        )
