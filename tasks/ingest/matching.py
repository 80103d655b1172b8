"""Match votes, items and known labels to each other by id."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.ingest.audit_sheet import Sample
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.found import Found
from crowdgain.tasks.ingest.items import Items, items_beside_votes, read_items, with_embeddings
from crowdgain.tasks.ingest.known import read_known
from crowdgain.tasks.ingest.types import Types, common
from crowdgain.tasks.ingest.votes import find_votes
from crowdgain.tasks.notes import Notes, quoted


def open_votes(data: DataSettings, opener: Opener) -> list[Found]:
    if not is_given(data.votes):
        return []
    return find_votes(opener.open(data.votes, "votes"), data, opener.notes)


def open_view_b(data: DataSettings, opener: Opener) -> Items | None:
    if not is_given(data.view_b):
        return None
    return read_items(opener.open(data.view_b, "view_b"), data.columns, opener.notes)


def open_items(
    found: Sequence[Found], data: DataSettings, opener: Opener
) -> tuple[Items | None, list[Found]]:
    """The items, and the votes with the same ids as they have."""
    source = data.items
    array = opener.open(data.embeddings, "embeddings")[0].load() if data.embeddings else None
    if is_given(source):
        items: Items | None = read_items(opener.open(source, "items"), data.columns, opener.notes)
    else:
        items = items_beside_votes(found)
    if array is not None:
        items = (
            with_embeddings(items, array)
            if items
            else read_items([array], data.columns, opener.notes)
        )
    if (
        items is None
        or not is_given(source)
        or not found
        or any(each.item_column for each in found)
    ):
        return items, list(found)
    return items, _aligned_by_row(found, items, opener.notes)


def _aligned_by_row(found: Sequence[Found], items: Items, notes: Notes) -> list[Found]:
    """Votes without ids, such as a label matrix, belong to the items in the same rows."""
    n_rows = sum(len(each.ids) for each in found)
    if not n_rows == len(items.ids) == sum(map(len, items.parts)):
        raise InputError(
            f"{found[0].rest.name} has no item ids, so its {n_rows:,} rows must match the "
            f"{len(items.ids):,} distinct items of {items.name} one for one"
        )
    notes.say(f"votes are matched to {items.name} row by row")

    def with_ids(rows: pd.Series) -> pd.Series:
        return rows.cat.rename_categories(items.ids[rows.cat.categories.astype(int)])

    return [
        replace(
            each,
            ids=with_ids(each.ids),
            votes=each.votes.assign(item=with_ids(each.votes["item"])),
            types=each.types._replace(item=items.id_type),
        )
        for each in found
    ]


def all_ids(
    votes: pd.DataFrame, found: Sequence[Found], items: Items | None, notes: Notes
) -> pd.Index:
    """The items of the items file, then those that only the votes name."""
    listed = [each.ids.cat.categories for each in found]
    if items is None:
        return listed[0] if len(listed) == 1 else listed[0].append(listed[1:]).unique()
    if votes.empty or not listed:
        return items.ids
    named = listed[0] if len(listed) == 1 else listed[0].append(listed[1:]).unique()
    unknown = named[items.ids.get_indexer(named) < 0]
    if len(unknown) == len(named):
        raise InputError(
            f"no voted item is in {items.name}: the votes have ids like {quoted(named[:3])} "
            f"and the items like {quoted(items.ids[:3])}; name the id column with --item-column"
        )
    if not len(unknown):
        return items.ids
    notes.warn(
        f"{votes['item'].isin(unknown).sum():,} votes are on {len(unknown):,} unknown items "
        f"that are not "
        f"in {items.name} ({quoted(unknown[:3])}); they are labelled from their votes alone"
    )
    return items.ids.append(unknown)


def types_of(found: Sequence[Found], *items: Items | None) -> Types:
    ids = [*(each.types.item for each in found), *(each.id_type for each in items if each)]
    workers, labels = [each.types.worker for each in found], [each.types.label for each in found]
    return Types(common(ids), common(workers), common(labels))


def open_known(
    data: DataSettings,
    opener: Opener,
    ids: pd.Index,
    classes: Sequence[str],
    numbered: Sequence[str],
) -> tuple[dict[str, pd.Series], Sample | None]:
    """Whichever of `gold` and `truth` are given, and the gold that was drawn at random."""
    known = {}
    for role in ("gold", "truth"):
        if is_given(source := getattr(data, role)):
            known[role] = read_known(
                opener.open(source, role), data, ids, classes, numbered, opener.notes
            )
    gold = known.get("gold")
    if gold and (sample := gold.sample) and sample.pool:
        n_picked = len(gold.labels) - len(sample.ids)
        if (missed := len(ids) - n_picked - sample.pool) > 0:
            opener.notes.warn(
                f"the audit was drawn from {sample.pool:,} items, and says nothing about the other "
                f"{missed:,}. If they are an earlier round, give its sheet as gold too; if they "
                f"are new, the estimate holds only if they are like the old ones"
            )
    return {
        role: each.labels for role, each in known.items() if each
    }, gold.sample if gold else None
