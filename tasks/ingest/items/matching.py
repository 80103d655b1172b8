"""Match votes, items and known labels to each other by id."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.ingest.blocks.ids import Ids
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.gold.known import read_known
from crowdgain.tasks.ingest.items import Items, items_beside_votes, read_items, with_embeddings
from crowdgain.tasks.ingest.items.answer_columns import AnswerColumns
from crowdgain.tasks.ingest.items.unknown import (
    Unknown,
    tell_of_items_in_sheets_only,
    tell_of_unknown_items,
)
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.sheets.rounds import Round
from crowdgain.tasks.ingest.sheets.shown import Content
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.categoricals import joined, places
from crowdgain.tasks.ingest.tables.ids import retyped
from crowdgain.tasks.ingest.tables.types import Types, common
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.notes import Notes


def open_items(
    found: Sequence[VoteTable], data: DataSettings, opener: Opener
) -> tuple[Items | None, list[VoteTable]]:
    """The items, and the votes with the same ids as they have."""
    notes = opener.notes
    array = opener.open(data.embeddings, "embeddings")[0].load() if data.embeddings else None
    if is_given(data.items):
        parts = opener.open(data.items, "items")
        items: Items | None = read_items(parts, data, notes, id_fields_of(found))
    else:
        items = items_beside_votes(found, data, notes)
    if array is not None:
        items = with_embeddings(items, array) if items else read_items([array], data, notes)
    if items is None or not is_given(data.items) or not found:
        return items, list(found)
    if not id_fields_of(found):
        return _without_ids_matched(items, found, notes)
    spelling = retyped([items.ids, *(each.ids.cat.categories for each in found)], notes)
    if spelling:
        items = replace(items, ids=items.ids.map(lambda text: spelling.get(text, text)))
    return items, [each.with_ids_spelled(spelling) for each in found]


def id_fields_of(found: Sequence[VoteTable]) -> Sequence[str]:
    """Empty if the votes' items are numbered by row."""
    return next((each.id_fields for each in found if each.id_fields), ())


def are_numbered(found: Sequence[VoteTable], items: Items | None) -> bool:
    """Whether no file has ids, so that the items are known by their row."""
    return not id_fields_of(found) and not (items and items.id_columns)


def _table_of(items: Items) -> Table | None:
    first = items.parts[0]
    return first if isinstance(first, Table) and len(items.parts) == 1 else None


def _without_ids_matched(
    items: Items, found: Sequence[VoteTable], notes: Notes
) -> tuple[Items, list[VoteTable]]:
    """Two DataFrames are matched by their index, as pandas would. Anything else, row by row."""
    ids, votes, table = joined([each.ids for each in found]), found[0].rest, _table_of(items)
    by_index = table is not None and table.is_indexed and not items.id_columns
    shared = ids.cat.categories.isin(items.ids).all()
    if votes.is_indexed and shared and (by_index or (votes.has_own_index and items.id_columns)):
        if by_index and table and table.has_own_index != votes.has_own_index:
            notes.warn(
                "the votes and the items are matched by their index, though only one of them is "
                "in the index's order"
            )
        return items, list(found)
    rows = pd.Index(ids.unique().astype("str"))
    if not len(rows) == len(items.ids) == sum(map(len, items.parts)):
        raise InputError(
            f"{votes.name} has no item ids, so its {len(rows):,} rows must match the "
            f"{len(items.ids):,} distinct items of {items.name} one for one"
        )
    notes.say(f"votes are matched to {items.name} row by row")
    if votes.has_own_index and not items.id_columns:
        return replace(items, ids=rows), list(found)
    names = dict(zip(rows, items.ids, strict=True))
    return items, [
        replace(
            each,
            ids=each.ids.cat.rename_categories(names),
            votes=each.votes.assign(item=each.votes["item"].cat.rename_categories(names)),
            types=each.types._replace(item=items.id_type),
        )
        for each in found
    ]


def matched_views(a: Items, b: Items) -> tuple[Items, Items]:
    """An array beside a DataFrame with an index of its own has that frame's items, row by row."""
    tables = _table_of(a), _table_of(b)
    if a.id_columns or b.id_columns or len(a.ids) != len(b.ids) or not (tables[0] and tables[1]):
        return a, b
    if tables[0].has_own_index and not tables[1].is_indexed:
        return a, replace(b, ids=a.ids)
    return (
        (replace(a, ids=b.ids), b)
        if tables[1].has_own_index and not tables[0].is_indexed
        else (a, b)
    )


def all_ids(
    votes: pd.DataFrame, found: Sequence[VoteTable], items: Items | None, notes: Notes
) -> pd.Index:
    """The items of the items file, then those that only the votes name."""
    if items and not (found and len(votes)):
        return items.ids
    listed = [each.ids.cat.categories for each in found]
    named = listed[0] if len(listed) == 1 else listed[0].append(listed[1:]).unique()
    if items is None:
        return named
    unknown = named[places(named, items.ids) < 0]
    if not len(unknown):
        return items.ids
    n_votes = int(votes["item"].isin(unknown).sum())
    tell_of_unknown_items(Unknown.of(unknown), n_votes, len(unknown) < len(named), items, notes)
    return items.ids.append(unknown)


def with_ids_of_sheets(ids: pd.Index, sheets: Sequence[pd.DataFrame], notes: Notes) -> pd.Index:
    """`sheets` are the votes from those of `crowdgain next`."""
    if not sheets:
        return ids
    named = joined([votes["item"] for votes in sheets]).cat.categories
    unknown = named[places(named, ids) < 0]
    tell_of_items_in_sheets_only(Unknown.of(unknown), notes)
    return ids.append(unknown)


def types_of(found: Sequence[VoteTable], *items: Items | None) -> Types:
    ids = [*(each.types.item for each in found), *(each.id_type for each in items if each)]
    workers, labels = [each.types.worker for each in found], [each.types.label for each in found]
    return Types(common(ids), common(workers), common(labels))


class KnownLabels(NamedTuple):
    labels: dict[str, pd.Series]  # under `gold` and `truth`, if they are given
    audit: list[Round]
    columns: list[AnswerColumns]  # that the labels were read from
    doubted: Sequence[str]  # see `Known`


def open_known(
    data: DataSettings,
    opener: Opener,
    ids: Ids,
    content: Content,
    numbered: Sequence[str],
    rows: pd.Index | None,
    of_votes: Sequence[str] = (),
) -> KnownLabels:
    """`rows` has the item of each row, if the data has no ids. An array of labels follows it."""
    known = {}
    for role in ("gold", "truth"):
        if is_given(source := getattr(data, role)):
            parts = [_by_row(part, rows) for part in opener.open(source, role)]
            job = Job(data, opener.notes)
            known[role] = read_known(parts, role, job, ids, content, numbered, of_votes)
    gold = known.get("gold")
    labels = {role: each.labels for role, each in known.items() if each}
    columns = [read for each in known.values() if each for read in each.columns]
    if gold is None:
        return KnownLabels(labels, [], columns, ())
    return KnownLabels(labels, gold.audit, columns, gold.doubted)


def _by_row(part: Part, rows: pd.Index | None) -> Part:
    if (
        rows is None
        or not isinstance(part, Table)
        or not part.is_array
        or part.frame.shape != (len(rows), 1)
    ):
        return part
    return replace(part, frame=part.frame.assign(item=rows))
