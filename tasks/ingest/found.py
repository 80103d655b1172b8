"""What one table turned out to hold."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_text
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, ValueType, value_type
from crowdgain.tasks.notes import Notes


class Roles(NamedTuple):
    """The columns of a table with a row a vote, as far as they are known."""

    item: str | None
    worker: str | None
    label: str | None


@dataclass(frozen=True)
class Found:
    shape: str  # in words, for the summary
    votes: pd.DataFrame  # categorical item, worker, label; the label is missing where blank
    item_column: str | None  # None where items are numbered by row
    ids: pd.Series  # the item of each row of `rest`
    rest: Table  # the columns that are not votes, and may be features
    types: Types
    abstain: list[str] = field(default_factory=list)  # what this shape abstains with by default
    class_names: list[str] = field(default_factory=list)  # for labels that are numbers


def item_column(table_columns: list[str], columns: Columns, where: str) -> str | None:
    """The named id column; a file that lacks it may still have one of the usual name."""
    usual = names.find(table_columns, [*names.ITEM, "unnamed_0", "index_level_0"])
    if columns.item is None:
        return usual
    if usual == "item" and names.find(table_columns, [names.plain(columns.item)]) is None:
        return usual
    return names.given(table_columns, columns.item, where)


def required_text(table: Table, column: str, what: str) -> pd.Series:
    values = as_text(table.frame[column], table.name)
    if values.hasnans:
        raise InputError(
            f"{table.place(values.isna().idxmax())}: the {what} in column {column!r} is blank"
        )
    return values


def item_ids(table: Table, column: str | None, first: int) -> pd.Series:
    """Each row's item: its id, or its position counted from `first`."""
    if column is not None:
        return required_text(table, column, "item id")
    return as_text(pd.Series(np.arange(first, first + len(table)), table.frame.index), table.name)


def id_type(table: Table, column: str | None) -> ValueType:
    return "integer" if column is None else value_type(table.frame[column])


def without(table: Table, used: list[str | None]) -> Table:
    return replace(table, frame=table.frame.drop(columns=[c for c in used if c is not None]))


def without_rows(table: Table, column: str | None, value: str, what: str, notes: Notes) -> Table:
    """Drop the rows whose status in `column` is `value`, and say how many."""
    if column is None:
        return table
    drop = table.frame[column].astype("str").str.strip().str.lower() == value
    if drop.any():
        notes.say(f"{table.name}: {drop.sum():,} {what} are no votes")
    return replace(table, frame=table.frame[~drop])
