"""Votes that are read into blocks of items, by a store's processes, and stay there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store
from crowdgain.tasks.ingest.blocks.ids import StoredIds
from crowdgain.tasks.ingest.tables.categoricals import label_counts, places


class NeedsMemory(Exception):
    """The votes cannot be read in blocks after all. The text ends "..., since"."""


class Block(NamedTuple):
    """All the votes on a range of ids. The three arrays have a number for each vote."""

    n_items: int
    item: NDArray[np.int32]  # among the block's ids
    worker: NDArray[np.signedinteger[Any]]  # among the job's workers
    label: NDArray[np.signedinteger[Any]]  # among the job's labels, as they were typed

    def where(self, keep: NDArray[np.bool_]) -> Block:
        return Block(self.n_items, self.item[keep], self.worker[keep], self.label[keep])

    def per_item(self) -> NDArray[np.int64]:
        return np.bincount(self.item, minlength=self.n_items)

    def rows(self, ids: pd.Index, is_wanted: NDArray[np.bool_]) -> pd.DataFrame:
        """The votes on the items in a mask, by item and then by worker."""
        some = self.where(is_wanted[self.item])
        columns = {"item": ids[some.item], "worker": some.worker, "label": some.label}
        return pd.DataFrame(columns).take(np.lexsort((some.worker, some.item)))


@dataclass(frozen=True)
class VoteBlocks:
    blocks: list[Held]  # each is a `Block`
    ids: StoredIds  # of every item, with votes or without
    place: list[Held]  # a number for each item, which rises in the order of the input
    n_voted: int  # the items that have a vote
    workers: pd.Series  # the number of votes of each, by name
    labels: pd.Series  # the class of each label; missing if it names none, and is no vote
    per_label: NDArray[np.int64]
    some: pd.DataFrame  # all the votes on a few thousand items, the first among them

    def __len__(self) -> int:
        return int(self.workers.sum())

    @property
    def store(self) -> Store:
        return self.ids.store


def voting_workers(votes: pd.DataFrame | VoteBlocks) -> pd.Index:
    """Those who have a vote that counts."""
    counts = votes.workers if isinstance(votes, VoteBlocks) else votes["worker"].value_counts()
    return pd.Index(counts.index[counts > 0], dtype="str")


def votes_on(votes: pd.DataFrame | VoteBlocks, wanted: pd.Index) -> pd.DataFrame:
    """The votes on some items, as a table in this process."""
    if not len(wanted):
        return at_hand(votes)[:0]
    if not isinstance(votes, VoteBlocks):
        item = votes["item"].cat
        is_wanted = places(item.categories, wanted) >= 0
        return votes[is_wanted[item.codes]]

    def on_block(block: Block, ids: pd.Index) -> pd.DataFrame:
        return block.rows(ids, places(ids, wanted) >= 0)

    frames = list(votes.store.fetch(on_block, votes.blocks, votes.ids.blocks))
    return with_names(frames, votes.workers.index, votes.labels)


def votes_beside(votes: pd.DataFrame | VoteBlocks, column: str, wanted: list[str]) -> pd.DataFrame:
    """All the votes on the items on which a vote has one of these as its `worker` or `label`."""
    if not isinstance(votes, VoteBlocks):
        item = votes["item"].cat.codes
        return votes[item.isin(item[votes[column].isin(wanted)])]
    listed = votes.workers.index if column == "worker" else votes.labels
    numbers = np.flatnonzero(listed.isin(wanted))

    def on_block(block: Block, ids: pd.Index) -> pd.DataFrame:
        items = block.item[np.isin(getattr(block, column), numbers)]
        return block.rows(ids, np.bincount(items, minlength=block.n_items) > 0)

    frames = list(votes.store.fetch(on_block, votes.blocks, votes.ids.blocks))
    return with_names(frames, votes.workers.index, votes.labels)


def votes_by_class(votes: pd.DataFrame | VoteBlocks) -> pd.Series:
    if isinstance(votes, VoteBlocks):
        return pd.Series(votes.per_label).groupby(votes.labels, observed=True).sum()
    return label_counts(votes["label"], votes.get("probability"))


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
