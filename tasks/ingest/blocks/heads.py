"""Decide from the first rows of some files whether all can be read a piece at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.ingest.blocks import NeedsMemory
from crowdgain.tasks.ingest.items import items_beside_votes
from crowdgain.tasks.ingest.items.content import describes_item
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.fields import TABLE
from crowdgain.tasks.ingest.tables.large import LargeFile
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.ingest.votes.find import find_cells
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted

_MOST_FILES, _MOST_CELLS = 5, 2**18
_TOO_MANY_ROWS = 30_000_000  # to read whole, only to see whether that settles a doubt


class Heads(NamedTuple):
    files: list[LargeFile]
    tables: list[Table]  # the first rows of some
    found: list[VoteTable]  # in those, without their other columns
    unread: list[str]  # the other columns

    @property
    def reading(self) -> Reading:
        return self.found[0].reading

    @property
    def votes_a_row(self) -> int:
        return max(1, len(self.reading.sources))


def heads_for_blocks(
    parts: Sequence[Part | LargeFile], data: DataSettings, least_votes: int, notes: Notes
) -> Heads | None:
    """None if the votes are few. If they have to be in memory, it raises `NeedsMemory`."""
    n_rows = sum(map(len, parts))
    if not parts or sum(len(part) * len(part.columns) for part in parts) < least_votes:
        return None
    own = Notes()
    try:
        heads = _heads(parts, data, own)
    except InputError as error:
        if n_rows >= _TOO_MANY_ROWS:
            message = f"{error} (judged by the first rows of the files)"
            raise InputError(message, readings=error.readings) from None
        raise NeedsMemory("their first rows do not show how to read them") from None
    if n_rows * heads.votes_a_row < least_votes:
        return None
    notes.add(Notes(warnings=own.warnings, used=own.used))
    return heads


def _heads(parts: Sequence[Part | LargeFile], data: DataSettings, notes: Notes) -> Heads:
    files = [part for part in parts if isinstance(part, LargeFile)]
    if not kind_of(data).is_read_in_blocks or data.labeling_functions:
        raise NeedsMemory("sets of labels and labeling functions cannot be read in blocks")
    if len(files) < len(parts) or any(set(f.columns) != set(files[0].columns) for f in files):
        raise NeedsMemory(
            "only local files of Parquet or of plain UTF-8 CSV are read in blocks, and they need "
            "the same columns, one header and full rows"
        )
    some, n_rows = files[:: -(-len(files) // _MOST_FILES)], _MOST_CELLS // len(files[0].columns)
    tables = [file.rows(0, max(n_rows, 2000)) for file in some]
    found = find_cells(tables, data, notes)
    readings = {each.reading for each in found}
    if len(found) < len(some) or len(readings) > 1 or not all(map(_is_plain, found)):
        raise NeedsMemory(
            "only plain labels, with ids for the items and workers, are read in blocks"
        )
    beside = None if is_given(data.items) else items_beside_votes(found, data, notes)
    if beside and (own := [c for c in beside.columns if describes_item(c, data.columns)]):
        raise NeedsMemory(
            f"{quoted(own)} may be features; to read the votes in blocks, move those to --items or "
            "name them with --ignore"
        )
    others = found[0].rest.columns
    roles = found[0].roles | dict.fromkeys(others, "not used")
    found = [
        replace(each, rest=each.rest.without(each.rest.columns), roles=roles) for each in found
    ]
    return Heads(files, tables, found, others)


def _is_plain(found: VoteTable) -> bool:
    """Whether it is a long or wide table that each piece can be read from by itself."""
    reading = found.reading
    is_soft = "probability" in found.votes or "probability" in found.rest.columns
    is_long = reading.format == "long" and not reading.sources and TABLE not in reading.fields
    has_ids = bool(found.id_fields)
    return has_ids and (is_long or reading.format == "wide") and not (is_soft or reading.records)
