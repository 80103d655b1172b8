"""A job's votes: one frame, or in a large job one for each block of its items.

A frame has categorical `item`, `worker` and `label`, and `probability` if some votes are soft. The
categories of `item` are all the block's ids, with votes or without, in the order of the input.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import StoredRows
from crowdgain.tasks.ingest.database import connect, literal_path
from crowdgain.tasks.ingest.shapes.ballots import count_votes
from crowdgain.tasks.ingest.tables.cells import label_counts, places
from crowdgain.tasks.notes import quoted

R = TypeVar("R")
_LOCATE = """SELECT wanted.row, file_index, file_row_number
    FROM read_parquet(?) AS ids JOIN wanted USING (item)"""


@dataclass(frozen=True, eq=False)
class StoredIds(StoredRows):
    """Each block is a `pd.Index` in a Parquet file."""

    def __getitem__(self, items: NDArray[np.int64]) -> pd.Index:
        pieces, order = self.pick(lambda ids, rows: ids[rows], items)
        return pieces[0].append(pieces[1:])[order]

    @property
    def files(self) -> list[str]:
        blocks: list[Any] = self.blocks
        return [literal_path(block.path) for block in blocks]

    def in_memory(self) -> pd.Index:
        first, *others = pieces_of_ids(self)
        return first.append(others)


Ids: TypeAlias = pd.Index | StoredIds


def locate(wanted: pd.Index, ids: Ids) -> NDArray[np.int64]:
    """Where each wanted id stands among the `ids`, or -1."""
    if not isinstance(ids, StoredIds):
        return places(wanted, ids)
    found = np.full(len(wanted), -1)
    with connect() as database:
        rows = pd.DataFrame({"item": wanted.astype("str"), "row": np.arange(len(wanted))})
        matches = database.register("wanted", rows).execute(_LOCATE, [ids.files]).df()
    row, block, in_block = matches.to_numpy(np.int64).T
    found[row] = np.array(ids.edges)[block] + in_block
    return found


def pieces_of_ids(ids: Ids) -> Iterable[pd.Index]:
    return ids.store.fetch(lambda own: own, ids.blocks) if isinstance(ids, StoredIds) else [ids]


def first_of(ids: Ids, n: int) -> pd.Index:
    return ids[np.arange(min(n, len(ids)))]


@dataclass(frozen=True, eq=False)
class VoteBlocks:
    blocks: list[Any]
    ids: StoredIds
    counted: dict[str, pd.Series] = field(default_factory=dict)  # what `count_by` has found

    def __len__(self) -> int:
        return int(count_by(self, "label").sum())


VoteFrames: TypeAlias = pd.DataFrame | VoteBlocks


def ids_of(votes: VoteFrames) -> Ids:
    return votes.ids if isinstance(votes, VoteBlocks) else votes["item"].cat.categories


def is_soft(votes: VoteFrames) -> bool:
    return isinstance(votes, pd.DataFrame) and "probability" in votes


def each_block(votes: VoteFrames, function: Callable[[pd.DataFrame], R]) -> Iterable[R]:
    if isinstance(votes, VoteBlocks):
        return votes.ids.store.fetch(function, votes.blocks)
    return [function(votes)]


def change_blocks(
    votes: VoteFrames, function: Callable[[pd.DataFrame], pd.DataFrame]
) -> VoteFrames:
    if isinstance(votes, VoteBlocks):
        return VoteBlocks(votes.ids.store.keep(function, votes.blocks), votes.ids)
    return function(votes)


def count_by(votes: VoteFrames, column: str) -> pd.Series:
    """The votes of each `worker` or for each `label` that has any, the commonest first."""
    if not isinstance(votes, VoteBlocks):
        return label_counts(votes[column], votes.get("probability"))
    if not votes.counted:
        both = each_block(votes, lambda own: (count_by(own, "worker"), count_by(own, "label")))
        for name, counts in zip(("worker", "label"), zip(*both, strict=True), strict=True):
            total = pd.concat(counts).groupby(level=0).sum()
            votes.counted[name] = total.sort_values(ascending=False, kind="stable")
    return votes.counted[column]


def count_all(votes: VoteFrames) -> int:
    return len(votes) if isinstance(votes, VoteBlocks) else count_votes(votes)


def count_voted(votes: VoteFrames) -> int:
    """The items that have a vote."""
    voted = each_block(votes, lambda own: np.count_nonzero(np.bincount(own["item"].cat.codes)))
    return int(np.sum(list(voted)))


def votes_on(votes: VoteFrames, wanted: pd.Index) -> pd.DataFrame:
    """The votes on some items, as a table in this process."""
    if not isinstance(votes, VoteBlocks):
        return votes[(places(ids_of(votes), wanted) >= 0)[votes["item"].cat.codes]]
    items = locate(wanted, votes.ids)
    rows = StoredRows(votes.ids.store, votes.blocks, votes.ids.edges)
    found = items[items >= 0]
    frames, _ = rows.pick(lambda own, at: _plain(own, own["item"].cat.codes.isin(at)), found)
    return pd.concat(frames, ignore_index=True).astype("category")


def votes_beside(votes: VoteFrames, column: str, wanted: list[str]) -> pd.DataFrame:
    """All the votes on the items on which a vote has one of these as its `worker` or `label`."""

    def on_block(own: pd.DataFrame) -> pd.DataFrame:
        item = own["item"].cat.codes
        return _plain(own, item.isin(item[own[column].isin(wanted)]))

    return pd.concat(each_block(votes, on_block), ignore_index=True)


def _plain(votes: pd.DataFrame, keep: pd.Series) -> pd.DataFrame:
    return votes.loc[keep, ["item", "worker", "label"]].astype("str")


def at_hand(votes: VoteFrames) -> pd.DataFrame:
    """All the votes, or else those of the first block that has any."""
    if not isinstance(votes, VoteBlocks):
        return votes
    frames = (block.read() for block in votes.blocks)
    return next((frame for frame in frames if len(frame)), votes.blocks[0].read())


def votes_in_words(votes: VoteFrames, classes: list[str]) -> str:
    workers = count_by(votes, "worker")
    return (
        f"{workers.sum():,} votes by {len(workers):,} workers on {count_voted(votes):,} items, in "
        f"the classes {quoted(classes, 4)}"
    )
