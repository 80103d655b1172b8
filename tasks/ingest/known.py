"""Known labels: `gold`, which training may use, and `truth`, which it may not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, DataSettings
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.audit_sheet import Sample, is_sheet, read_sheet
from crowdgain.tasks.ingest.cells import as_labels
from crowdgain.tasks.ingest.classes import by_number, named, spelled_like
from crowdgain.tasks.ingest.found import item_column, item_ids
from crowdgain.tasks.ingest.platforms import mturk
from crowdgain.tasks.ingest.table import Part, Table
from crowdgain.tasks.notes import Notes, quoted


@dataclass(frozen=True)
class Known:
    labels: pd.Series  # by item
    sample: Sample | None  # those of them that come from audit sheets


def read_known(
    parts: Sequence[Part],
    data: DataSettings,
    ids: pd.Index,
    classes: Sequence[str],
    numbered: Sequence[str],
    notes: Notes,
) -> Known | None:
    """The labels of the items among `ids`, spelled like `classes`. Blank labels are not known.

    `numbered` names the classes, where labels are their numbers.
    """
    frames, first, name = [], 0, parts[0].name
    for table in (part.load() for part in parts):
        if is_sheet(table):
            frames.append(read_sheet(table, ids, classes, data.read.abstain or [], notes))
        else:
            frames.append(_read_table(table, data.columns, first, classes, numbered))
        first += len(table)
    rows = pd.concat(frames, ignore_index=True).reindex(columns=["item", "label", "pool", "size"])
    known = rows[["item", "label"]].dropna().drop_duplicates()
    if not known["item"].is_unique:
        twice = known["item"][known["item"].duplicated()]
        raise InputError(f"{name}: the items {quoted(twice, 3)} have two different labels")
    drawn = rows.dropna(subset="pool")
    if known.empty and len(drawn):
        notes.warn(f"{name}: no label is filled in yet, so the audit changes nothing")
        return None
    labels = _among(known["label"].set_axis(pd.Index(known["item"], name=None)), ids, name, notes)
    if drawn.empty:
        return Known(labels, None)
    answered = labels.index[labels.index.isin(drawn["item"][drawn["label"].notna()])]
    # Label Studio leaves out the tasks that nobody answered, so the rows alone would not show them.
    size = max(drawn["item"].nunique(), int(drawn.groupby("pool")["size"].max().sum()))
    n_blank = size - drawn["item"][drawn["label"].notna()].nunique()
    return Known(labels, Sample(answered, int(drawn["pool"].max()), n_blank))


def _read_table(
    table: Table, columns: Columns, first: int, classes: Sequence[str], numbered: Sequence[str]
) -> pd.DataFrame:
    turk = any(column.lower().startswith("input.") for column in table.columns)
    item = (
        mturk.item_column(table, columns)
        if turk
        else item_column(table.columns, columns, table.name)
    )
    column = _label_column(table, item, columns)
    values, own = as_labels(table.frame[column], table.name), table.class_names.get(column)
    labels = spelled_like(by_number(values, own) if own else named(values, numbered), classes)
    return pd.DataFrame({"item": item_ids(table, item, first), "label": labels}).astype("str")


def _among(known: pd.Series, ids: pd.Index, name: str, notes: Notes) -> pd.Series:
    inside = ids.get_indexer(known.index) >= 0
    if not inside.any():
        raise InputError(
            f"{name}: none of its labelled items, such as {quoted(known.index[:3])}, is among the "
            f"items, such as {quoted(ids[:3])}"
        )
    if not inside.all():
        notes.warn(
            f"{name}: {(~inside).sum():,} labels are for items without votes or features, "
            f"and are not used"
        )
    return known[inside].astype("category")


def _label_column(table: Table, item: str | None, columns: Columns) -> str:
    if columns.truth:
        return names.given(table.columns, columns.truth, table.name)
    others = [column for column in table.columns if column != item]
    usual = [name for truth in names.TRUTH for name in (truth, f"input_{truth}")]
    column = names.find(others, usual + names.LABEL) or (others[0] if len(others) == 1 else None)
    if column is None:
        raise InputError(
            f"{table.name}: no label column among {quoted(table.columns, 20)}; name it with "
            f"--truth-column"
        )
    return column
