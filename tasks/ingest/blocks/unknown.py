"""Find the items of a job in blocks that only its votes, or only its sheets, name."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.blocks import Block, VoteBlocks
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.unknown import (
    EXAMPLES,
    Unknown,
    tell_of_items_in_sheets_only,
    tell_of_unknown_items,
)
from crowdgain.tasks.notes import Notes


class _Found(NamedTuple):
    n_items: int
    n_votes: int
    first: pd.Series  # their ids, by place


def tell_of_unknown(
    votes: VoteBlocks, items: Items | None, sheets_start: int | None, notes: Notes
) -> None:
    """`sheets_start` is the place of the sheets' first row, if there are any."""
    if items:
        unknown, n_votes = _first_named(votes, len(items.ids), sheets_start or math.inf)
        tell_of_unknown_items(unknown, n_votes, n_votes < len(votes), items, notes)
    if sheets_start:
        unknown, _ = _first_named(votes, sheets_start, math.inf)
        tell_of_items_in_sheets_only(unknown, notes)


def _first_named(votes: VoteBlocks, start: int, stop: float) -> tuple[Unknown, int]:
    """The items that no row before `start` names, and one before `stop` does; and their votes."""
    in_block = partial(_in_block, start, stop)
    found = list(votes.store.fetch(in_block, votes.blocks, votes.ids.blocks, votes.place))
    first = pd.concat(each.first for each in found).sort_index().iloc[:EXAMPLES]
    unknown = Unknown(sum(each.n_items for each in found), pd.Index(first))
    return unknown, sum(each.n_votes for each in found)


def _in_block(
    start: int, stop: float, block: Block, ids: pd.Index, place: NDArray[np.int64]
) -> _Found:
    rows = np.flatnonzero((start <= place) & (place < stop))
    first = rows[place[rows].argsort()[:EXAMPLES]]
    return _Found(len(rows), int(block.per_item()[rows].sum()), pd.Series(ids[first], place[first]))
