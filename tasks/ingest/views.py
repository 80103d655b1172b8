"""Open the votes and the items, and match them by id. Training and prediction both start here."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from crowdgain.models.settings import Spread, in_process
from crowdgain.models.store import Store
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.ingest.blocks import VoteBlocks
from crowdgain.tasks.ingest.blocks.heads import Heads, heads_for_blocks
from crowdgain.tasks.ingest.blocks.read import read_blocks
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items, read_items
from crowdgain.tasks.ingest.items.matching import (
    all_ids,
    matched_views,
    open_items,
    types_of,
    with_ids_of_sheets,
)
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.sheets.votes import sheet_votes, sheets_apart
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.types import Types
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.ingest.votes.excluded import without_workers
from crowdgain.tasks.ingest.votes.find import find_votes
from crowdgain.tasks.ingest.votes.functions import function_votes
from crowdgain.tasks.ingest.votes.tidy import declared_classes, no_votes, tidy_votes


@dataclass(frozen=True)
class BothViews:
    """All that the files say about the items, apart from gold and truth."""

    ids: pd.Index  # every item, in input order
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    votes: pd.DataFrame | VoteBlocks
    classes: list[str]  # of the votes
    found: list[VoteTable]  # in each table of votes
    functions: dict[str, bool]  # whether each labeling function voted, by name
    of_sheets: list[pd.DataFrame]  # those of the votes that came on sheets of `crowdgain next`
    types: Types


class OpenVotes(NamedTuple):
    sheets: list[Table]  # of `crowdgain next`, which are read once the other votes are known
    heads: Heads | None  # if the others are to be read in blocks
    found: list[VoteTable]


def open_votes(data: DataSettings, opener: Opener, least_in_blocks: int | None) -> OpenVotes:
    given = opener.open(data.votes, "votes") if is_given(data.votes) else []
    sheets, parts = sheets_apart(given)
    heads = None
    if least_in_blocks is not None and parts and not sheets:
        heads = heads_for_blocks(parts, data, least_in_blocks, opener.notes)
    return OpenVotes(sheets, heads, heads.found if heads else find_votes(parts, data, opener.notes))


def read_views(
    data: DataSettings,
    opener: Opener,
    spread: Spread = in_process,
    store: Store | None = None,
    needs_votes: bool = False,
) -> BothViews:
    """With a `store`, many votes are read into it and not into memory."""
    notes = opener.notes
    sheets, heads, found = open_votes(data, opener, store.least_votes if store else None)
    view_a, found = open_items(found, data, opener)

    votes: pd.DataFrame | VoteBlocks = no_votes()
    classes: list[str] = []
    functions: dict[str, bool] = {}
    of_sheets: list[pd.DataFrame] = []
    if store and heads:
        votes, classes = read_blocks(heads, view_a, data, opener, store)
        found = heads.found  # which now know what abstains
    elif found or sheets or data.labeling_functions:
        frames = [each.votes for each in found]
        if data.labeling_functions:
            declared = declared_classes(found, data)
            by_functions, functions = function_votes(frames, view_a, data, declared, spread, notes)
            frames.append(by_functions)
        of_sheets = sheet_votes(sheets, frames, found, Job(data, notes))
        if needs_votes and not frames:
            notes.warn("a sheet has the only votes; give the earlier votes to --votes beside it")
        frames = without_workers([*frames, *of_sheets], opener)
        if needs_votes or any(map(len, frames)):
            votes, classes = tidy_votes(frames, found, data, notes)

    items = {"items": view_a} if view_a else {}
    ids = all_ids(votes, found, view_a, notes) if view_a or found else pd.Index([], dtype="str")
    ids = with_ids_of_sheets(ids, of_sheets, notes)
    if is_given(data.view_b):
        view_b = read_items(opener.open(data.view_b, "view_b"), data, notes)
        if view_a:
            items["items"], view_b = matched_views(view_a, view_b)
            ids = items["items"].ids
        items["view_b"] = view_b
        ids = ids.append(view_b.ids).unique()
    types = types_of(found, *items.values())
    return BothViews(ids, items, votes, classes, found, functions, of_sheets, types)
