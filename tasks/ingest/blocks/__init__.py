"""Votes that are read into blocks of items, by a store's processes, and stay there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store


class Block(NamedTuple):
    """All the votes on a range of ids. The three arrays have a number for each vote."""

    ids: pd.Index  # sorted
    item: NDArray[np.int32]  # among `ids`
    worker: NDArray[np.int32]  # among the job's workers
    label: NDArray[np.int32]  # among the job's labels, as they were typed

    def where(self, keep: NDArray[np.bool_]) -> Block:
        return Block(self.ids, self.item[keep], self.worker[keep], self.label[keep])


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


def at_hand(votes: pd.DataFrame | VoteBlocks) -> pd.DataFrame:
    """The votes that this process has: all, or else those on the first items."""
    return votes.some if isinstance(votes, VoteBlocks) else votes
