"""The ids of a job's items, which stay with the blocks if it has any."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from crowdgain.models.store import StoredRows
from crowdgain.tasks.ingest.tables.categoricals import places


@dataclass(frozen=True, eq=False)
class StoredIds(StoredRows):
    """Sorted, and none is like `12.0`. Each block is a `pd.Index`."""

    bounds: list[str]  # the least id that each block but the first may have
    first: pd.Index  # a few thousand from the top of the input, in its order

    def __getitem__(self, items: NDArray[np.int64]) -> pd.Index:
        pieces, order = self.pick(lambda ids, rows: ids[rows], items)
        return pieces[0].append(pieces[1:])[order]

    def in_memory(self) -> pd.Index:
        first, *others = self.store.fetch(lambda ids: ids, self.blocks)
        return first.append(others)

    def locate(self, wanted: pd.Index) -> NDArray[np.int64]:
        wanted = wanted.astype("str")
        found = np.full(len(wanted), -1)
        rows = pd.Series(np.arange(len(wanted)))
        by_block = rows.groupby(blocks_of(wanted.fillna(""), self.bounds)).indices
        own = [wanted[rows] for rows in by_block.values()]
        in_blocks = self.store.fetch(places, own, [self.blocks[number] for number in by_block])
        for (number, rows), place in zip(by_block.items(), in_blocks, strict=True):
            found[rows] = np.where(place < 0, -1, self.edges[number] + place)
        return found


Ids: TypeAlias = pd.Index | StoredIds


def locate(wanted: pd.Index, ids: Ids) -> NDArray[np.int64]:
    """Where each wanted id stands among the `ids`, or -1."""
    return ids.locate(wanted) if isinstance(ids, StoredIds) else places(wanted, ids)


def pieces_of_ids(ids: Ids) -> Iterable[pd.Index]:
    return ids.store.fetch(lambda own: own, ids.blocks) if isinstance(ids, StoredIds) else [ids]


def first_of(ids: Ids, n: int) -> pd.Index:
    """A few, as examples."""
    return (ids.first if isinstance(ids, StoredIds) else ids)[:n]


def blocks_of(ids: pd.Index, bounds: Sequence[str]) -> NDArray[np.int32]:
    """How many of the bounds each id has reached, by a binary search for all at once."""
    wanted = pa.array(ids.array)
    known = pa.array(bounds, wanted.type)
    found = np.zeros(len(ids), np.int32)
    for bit in reversed(range(len(bounds).bit_length())):
        tried = np.minimum(found + 2**bit, len(bounds))
        found = np.where(pc.greater_equal(wanted, known.take(tried - 1)), tried, found)
    return found
