"""Votes that are read into blocks of items, by a store's processes, and stay there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store
from crowdgain.tasks.ingest.tables.categoricals import places


class Block(NamedTuple):
    """All the votes on a range of ids. The three arrays have a number for each vote."""

    ids: pd.Index  # sorted
    item: NDArray[np.int32]  # among `ids`
    worker: NDArray[np.int32]  # among the job's workers
    label: NDArray[np.int32]  # among the job's labels, as they were typed

    def where(self, keep: NDArray[np.bool_]) -> Block:
        return Block(self.ids, self.item[keep], self.worker[keep], self.label[keep])

    def rows(self, is_wanted: NDArray[np.bool_]) -> pd.DataFrame:
        """The votes on the items in a mask, by item and then by worker."""
        some = self.where(is_wanted[self.item])
        columns = {"item": self.ids[some.item], "worker": some.worker, "label": some.label}
        return pd.DataFrame(columns).take(np.lexsort((some.worker, some.item)))


@dataclass(frozen=True)
class VoteBlocks:
    store: Store
    blocks: list[Held]  # each is a `Block`
    bounds: list[str]  # the least id that each block but the first may have
    ids: pd.Index  # in input order
    order: NDArray[np.int64]  # sorts them
    per_item: NDArray[np.int32]  # the number of votes on each of them
    workers: pd.Series  # the number of votes of each, by name
    labels: pd.Series  # the class of each label; missing if it names none, and is no vote
    per_label: NDArray[np.int64]
    some: pd.DataFrame  # all the votes on a few thousand items, the first among them

    def __len__(self) -> int:
        return int(self.workers.sum())


def voting_workers(votes: pd.DataFrame | VoteBlocks) -> pd.Index:
    """Those who have a vote that counts."""
    counts = votes.workers if isinstance(votes, VoteBlocks) else votes["worker"].value_counts()
    return pd.Index(counts.index[counts > 0], dtype="str")


def votes_on(votes: pd.DataFrame | VoteBlocks, ids: pd.Index) -> pd.DataFrame:
    """The votes on some items, as a table in this process."""
    if not isinstance(votes, VoteBlocks):
        item = votes["item"].cat
        is_wanted = places(item.categories, ids) >= 0
        return votes[is_wanted[item.codes]]

    def on_block(block: Block) -> pd.DataFrame:
        return block.rows(places(block.ids, ids) >= 0)

    frames = list(votes.store.fetch(on_block, votes.blocks)) if len(ids) else []
    return with_names(frames, votes.workers.index, votes.labels) if frames else votes.some[:0]


def with_names(frames: list[pd.DataFrame], workers: pd.Index, labels: pd.Series) -> pd.DataFrame:
    """The `rows` of some blocks as one table, with names in place of the numbers."""
    rows = pd.concat(frames, ignore_index=True)
    return pd.DataFrame({
        "item": rows["item"].astype("category"),
        "worker": pd.Categorical.from_codes(rows["worker"], workers),
        "label": labels.array.take(rows["label"]),
    })  # fmt: skip


def at_hand(votes: pd.DataFrame | VoteBlocks) -> pd.DataFrame:
    """The votes that this process has: all, or else those on the first items."""
    return votes.some if isinstance(votes, VoteBlocks) else votes
