"""Labels whose posterior is in a store."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.blocks import Column
from crowdgain.models.store import Held, Store
from crowdgain.models.stored_votes import StoredVotes
from crowdgain.tasks.labels import AllLabels, Labels, piece_size

R = TypeVar("R")


@dataclass(frozen=True)
class StoredLabels(AllLabels):
    ids: pd.Index
    classes: list[str]
    store: Store
    pieces: list[Held]  # each is the posterior and the numbers of votes
    empty: Labels  # of no items, and of the type that each piece gets

    @classmethod
    def of(
        cls, ids: pd.Index, empty: Labels, votes: StoredVotes, posterior: Column, place: Tensor
    ) -> StoredLabels:
        """`place` is where each encoded item stands among the `ids`."""
        store = votes.store
        size = piece_size(votes.n_classes)
        n_pieces = math.ceil(len(ids) / size)
        columns = map(votes.pieces, (posterior, votes.per_item, place))
        rows = store.shuffle(store.keep(partial(_as_rows, size), *columns), n_pieces)
        return cls(ids, empty.classes, store, store.keep(_in_order, rows), empty)

    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        empty = self.empty

        def on_piece(ids: pd.Index, piece: tuple[Any, Any], *others: Any) -> R:
            posterior, n_votes = piece
            return function(replace(empty, ids=ids, posterior=posterior, n_votes=n_votes), *others)

        ids = [self.ids[a:b] for a, b in pairwise(self.edges)]
        return self.store.fetch(on_piece, ids, self.pieces, *arguments)

    def in_memory(self) -> Labels:
        pieces = zip(*self.store.fetch(lambda piece: piece, self.pieces), strict=True)
        posterior, n_votes = map(np.concatenate, pieces)
        return replace(self.empty, ids=self.ids, posterior=posterior, n_votes=n_votes)


def _as_rows(
    size: int, posterior: NDArray[np.float32], n_votes: NDArray[Any], place: NDArray[np.int64]
) -> pd.DataFrame:
    """An item's probabilities travel as one value, since a thousand columns shuffle slowly."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(posterior))]
    values = pa.Array.from_buffers(pa.binary(4 * posterior.shape[1]), len(posterior), buffers)
    columns = {
        "posterior": pd.arrays.ArrowExtensionArray(values.cast(pa.large_binary())),
        "n_votes": n_votes,
    }
    return pd.DataFrame(columns | {"place": place, "block": place // size})


def _in_order(rows: pd.DataFrame) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    order = rows["place"].to_numpy().argsort()
    values = pa.chunked_array(pa.array(rows["posterior"].array)).combine_chunks().take(order)
    posterior = np.frombuffer(values.buffers()[2][: values.total_values_length], np.float32)
    return posterior.reshape(len(rows), -1).copy(), rows["n_votes"].to_numpy(np.int64)[order]
