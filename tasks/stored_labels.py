"""Labels that are in a store, with their ids."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store, StoredRows
from crowdgain.tasks.labels import AllLabels, Labels, piece_size

R = TypeVar("R")
_SAMPLES_A_PIECE = 64  # of the items' places, from which the pieces' bounds are chosen


@dataclass(frozen=True)
class StoredLabels(AllLabels):
    classes: list[str]
    n_items: int
    store: Store
    pieces: list[Held]  # each is `Labels`

    @classmethod
    def of(
        cls,
        empty: Labels,
        ids: StoredRows,
        place: Sequence[Held],
        posterior: Sequence[Held],
        decided: Sequence[Held],
        n_votes: Sequence[Held],
    ) -> StoredLabels:
        """From the blocks of a job to the order of its input, in which `place` rises.

        `empty` has no items, and is of the type that each piece gets.
        """
        store = ids.store
        step = math.ceil(piece_size(len(empty.classes)) / _SAMPLES_A_PIECE)
        sampled = np.concatenate(list(store.fetch(lambda own: own[::step].copy(), place)))
        bounds = np.sort(sampled)[_SAMPLES_A_PIECE::_SAMPLES_A_PIECE]
        columns = ids.blocks, place, posterior, decided, n_votes
        rows = store.shuffle(len(bounds) + 1, partial(_as_rows, bounds), *columns)
        return cls(empty.classes, len(ids), store, store.keep(partial(_in_order, empty), rows))

    def __len__(self) -> int:
        return self.n_items

    @property
    def n_pieces(self) -> int:
        return len(self.pieces)

    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        return self.store.fetch(function, self.pieces, *arguments)

    def in_memory(self) -> Labels:
        first, *others = pieces = list(self.each(lambda piece: piece))
        return replace(
            first,
            ids=first.ids.append([piece.ids for piece in others]),
            posterior=np.concatenate([piece.posterior for piece in pieces]),
            decided=np.concatenate([piece.decided for piece in pieces]),
            n_votes=np.concatenate([piece.n_votes for piece in pieces]),
        )


def _as_rows(
    bounds: NDArray[np.int64],
    ids: pd.Index,
    place: NDArray[np.int64],
    posterior: NDArray[np.float32],
    decided: NDArray[Any],
    n_votes: NDArray[Any],
) -> pd.DataFrame:
    """An item's probabilities travel as one value, since a thousand columns shuffle slowly."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(posterior))]
    values = pa.Array.from_buffers(pa.binary(4 * posterior.shape[1]), len(posterior), buffers)
    return pd.DataFrame({
        "item": ids.array,
        "posterior": pd.arrays.ArrowExtensionArray(values.cast(pa.large_binary())),
        "decided": decided.astype(np.int16),
        "n_votes": n_votes.astype(np.int32),
        "place": place,
        "block": np.searchsorted(bounds, place, side="right"),
    })  # fmt: skip


def _in_order(empty: Labels, rows: pd.DataFrame) -> Labels:
    order = rows["place"].to_numpy().argsort()
    values = pa.chunked_array(pa.array(rows["posterior"].array)).combine_chunks().take(order)
    posterior = np.frombuffer(values.buffers()[2][: values.total_values_length], np.float32)
    return replace(
        empty,
        ids=pd.Index(rows["item"].array.take(order)),
        posterior=posterior.reshape(len(rows), -1).copy(),
        decided=rows["decided"].to_numpy()[order],
        n_votes=rows["n_votes"].to_numpy(np.int64)[order],
    )
