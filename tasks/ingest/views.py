"""Open the votes and the items, and match them by id. Training and prediction both start here."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from crowdgain.models.settings import Spread, in_process
from crowdgain.models.store import Store
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.ingest.blocks import NeedsMemory, VoteBlocks
from crowdgain.tasks.ingest.blocks.heads import Heads, heads_for_blocks
from crowdgain.tasks.ingest.blocks.ids import Ids
from crowdgain.tasks.ingest.blocks.read import read_blocks
from crowdgain.tasks.ingest.files.large_csv import CsvFile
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
from crowdgain.tasks.ingest.sheets.votes import Earlier, has_sheet_column, sheet_votes, sheets_apart
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.types import Types
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.ingest.votes.excluded import without_workers
from crowdgain.tasks.ingest.votes.find import find_votes
from crowdgain.tasks.ingest.votes.functions import function_votes
from crowdgain.tasks.ingest.votes.tidy import declared_classes, no_votes, tidy_votes

_LEAST_BYTES_A_VOTE = 2  # in a text file
_MANY_VOTES = 4_000_000  # from here on the user is told why the votes are in memory


@dataclass(frozen=True)
class BothViews:
    """All that the files say about the items, apart from gold and truth."""

    ids: Ids  # of every item; in input order, unless they are stored
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    votes: pd.DataFrame | VoteBlocks
    classes: list[str]  # of the votes
    found: list[VoteTable]  # in each table of votes
    functions: dict[str, bool]  # whether each labeling function voted, by name
    of_sheets: list[pd.DataFrame]  # those of the votes that came on sheets of `crowdgain next`
    types: Types
    sheets: list[Table]  # those sheets

    @property
    def sheet_workers(self) -> list[str]:
        return sorted({name for each in self.of_sheets for name in each["worker"]})


class OpenVotes(NamedTuple):
    sheets: list[Table]  # of `crowdgain next`, which are read once the other votes are known
    heads: Heads | None  # if the others are to be read in blocks
    found: list[VoteTable]
    why_in_memory: str = ""  # if there are enough for blocks


def open_votes(data: DataSettings, opener: Opener, least_in_blocks: int | None) -> OpenVotes:
    if not is_given(data.votes):
        return OpenVotes([], None, [])
    if least_in_blocks is None:
        sheets, parts = sheets_apart(opener.open(data.votes, "votes"))
        return OpenVotes(sheets, None, find_votes(parts, data, opener.notes))

    given = opener.open_large(data.votes, _LEAST_BYTES_A_VOTE * least_in_blocks)
    sheets = []
    others: list[Part | CsvFile] = []
    for part in given:
        if isinstance(part, CsvFile) and not has_sheet_column(part.columns):
            others.append(part)
            continue
        own_sheets, own_others = sheets_apart([opener.whole(part)])
        sheets += own_sheets
        others += own_others
    why = ""
    try:
        if heads := heads_for_blocks(others, data, least_in_blocks, opener.notes):
            return OpenVotes(sheets, heads, heads.found)
    except NeedsMemory as reason:
        why = str(reason)
    parts = [opener.whole(part) for part in others]
    return OpenVotes(sheets, None, find_votes(parts, data, opener.notes), why)


def read_views(
    data: DataSettings,
    opener: Opener,
    spread: Spread = in_process,
    store: Store | None = None,
    needs_votes: bool = False,
) -> BothViews:
    """With a `store`, many votes are read into it and not into memory."""
    notes = opener.notes
    before = copy.deepcopy(notes)
    n_origins = len(opener.origins)
    opened = open_votes(data, opener, store.least_votes if store else None)
    if store and opened.heads:
        try:
            return _in_blocks(opened.heads, opened.sheets, data, opener, store)
        except NeedsMemory as reason:  # a later row showed it, so all is read again
            vars(notes).update(vars(before))
            del opener.origins[n_origins:]
            opened = open_votes(data, opener, None)._replace(why_in_memory=str(reason))
    views = _in_memory(opened, data, opener, spread, needs_votes)
    if opened.why_in_memory and len(views.votes) >= _MANY_VOTES:
        notes.say(f"all the votes are held in memory, since {opened.why_in_memory}")
    return views


def _in_blocks(
    heads: Heads, sheets: list[Table], data: DataSettings, opener: Opener, store: Store
) -> BothViews:
    view_a, _ = open_items(heads.found, data, opener)
    votes, classes, of_sheets = read_blocks(heads, view_a, sheets, data, opener, store)
    items = {"items": view_a} if view_a else {}
    types = types_of(heads.found, view_a)
    return BothViews(votes.ids, items, votes, classes, heads.found, {}, of_sheets, types, sheets)


def _in_memory(
    opened: OpenVotes, data: DataSettings, opener: Opener, spread: Spread, needs_votes: bool
) -> BothViews:
    notes = opener.notes
    view_a, found = open_items(opened.found, data, opener)
    votes = no_votes()
    classes: list[str] = []
    functions: dict[str, bool] = {}
    of_sheets: list[pd.DataFrame] = []
    if found or opened.sheets or data.labeling_functions:
        frames = [each.votes for each in found]
        if data.labeling_functions:
            declared = declared_classes(found, data)
            by_functions, functions = function_votes(frames, view_a, data, declared, spread, notes)
            frames.append(by_functions)
        if opened.sheets:
            earlier = Earlier.of(frames, found, data)
            of_sheets = sheet_votes(opened.sheets, earlier, Job(data, notes))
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
    return BothViews(ids, items, votes, classes, found, functions, of_sheets, types, opened.sheets)
