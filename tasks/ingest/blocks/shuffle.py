"""Bring each item's votes together, from whichever files they are in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store
from crowdgain.tasks.ingest.blocks import Block
from crowdgain.tasks.ingest.blocks.ids import blocks_of
from crowdgain.tasks.ingest.blocks.pieces import Rows
from crowdgain.tasks.ingest.tables.categoricals import has_repeats, positions


@dataclass(frozen=True)
class Numbering:
    """What all the blocks of a job agree on."""

    bounds: list[str]  # the least id that each block but the first may have
    workers: pd.Index  # without those who are excluded
    labels: pd.Index
    n_rows: int


class Gathered(NamedTuple):
    """The items of one block."""

    ids: pd.Index  # sorted
    place: NDArray[np.int64]  # of the first row that names each
    votes: Block
    n_repeats: int  # the votes that were dropped for a later one by the same worker

    def with_only(self, labels: NDArray[np.bool_]) -> Block:
        """The votes whose label is in this mask."""
        return self.votes if labels.all() else self.votes.where(labels[self.votes.label])


def bounds_among(sampled: Sequence[pd.Index], n_blocks: int) -> list[str]:
    """Each is an id that occurs, so no block is empty."""
    ids = sampled[0].append(list(sampled[1:])).sort_values()
    return list(ids[np.arange(n_blocks) * len(ids) // n_blocks].unique()[1:])


def gather(read: list[Held], numbering: Numbering, store: Store) -> list[Held]:
    """From `Rows` to `Gathered`. The list is emptied, so that the store can free its blocks."""
    rows = store.shuffle(len(numbering.bounds) + 1, partial(_addressed, numbering), read)
    read.clear()
    return store.keep(_gathered, rows)


def _addressed(numbering: Numbering, rows: Rows) -> pd.DataFrame:
    """Each row with its block. Workers and labels become numbers; an excluded worker is -1."""
    frames = []
    for votes in rows.frames:
        ids = votes["item"].cat.categories
        codes = votes["item"].cat.codes.to_numpy()
        columns = {
            "item": ids.array.take(codes),
            "worker": _numbers(votes["worker"], numbering.workers),
            "label": _numbers(votes["label"], numbering.labels),
            "place": votes["place"].to_numpy(np.min_scalar_type(numbering.n_rows)),
            "block": blocks_of(ids, numbering.bounds)[codes],
        }
        frames.append(pd.DataFrame(columns, copy=False))
    return pd.concat(frames, ignore_index=True)


def _numbers(values: pd.Series, among: pd.Index) -> NDArray[np.signedinteger]:
    return positions(values, among).astype(np.min_scalar_type(-len(among) - 1))


def _gathered(rows: pd.DataFrame) -> Gathered:
    codes, ids = pd.factorize(rows["item"])
    by_id = ids.argsort()
    number = np.empty(len(ids), np.int32)
    number[by_id] = np.arange(len(ids))
    every_row = Block(len(ids), number[codes], rows["worker"].to_numpy(), rows["label"].to_numpy())
    place = rows["place"].to_numpy(np.int64)
    first = np.full(len(ids), np.iinfo(np.int64).max)
    np.minimum.at(first, every_row.item, place)

    is_vote = every_row.worker >= 0
    votes = every_row.where(is_vote)
    if not has_repeats(votes.item, votes.worker):
        return Gathered(ids[by_id], first, votes, 0)
    order = place[is_vote].argsort(kind="stable")
    key = votes.item.astype(np.int64) << 32 | votes.worker
    stands = np.empty(len(order), bool)
    stands[order] = ~pd.Index(key[order]).duplicated(keep="last")
    return Gathered(ids[by_id], first, votes.where(stands), int((~stands).sum()))
