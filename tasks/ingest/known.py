"""Known labels: `gold`, which training may use, and `truth`, which it may not."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_labels
from crowdgain.tasks.ingest.classes import by_number, named, spelled_like
from crowdgain.tasks.ingest.found import item_column, item_ids
from crowdgain.tasks.ingest.platforms import mturk
from crowdgain.tasks.ingest.table import Part, Table
from crowdgain.tasks.ingest.votes import joined
from crowdgain.tasks.notes import quoted


def read_known(
    parts: Sequence[Part], columns: Columns, classes: Sequence[str], numbered: Sequence[str]
) -> pd.Series:
    """Each item's label, spelled like `classes`. Blank labels are not known.

    `numbered` names the classes, where labels are their numbers.
    """
    ids, labels, first = [], [], 0
    for table in (part.load() for part in parts):
        turk = any(column.lower().startswith("input.") for column in table.columns)
        item = (
            mturk.item_column(table, columns)
            if turk
            else item_column(table.columns, columns, table.name)
        )
        column = _label_column(table, item, columns)
        values = as_labels(table.frame[column], table.name)
        own = table.class_names.get(column)
        ids.append(item_ids(table, item, first))
        labels.append(
            spelled_like(by_number(values, own) if own else named(values, numbered), classes)
        )
        first += len(table)
    known = pd.DataFrame({"item": joined(ids), "label": joined(labels)}).dropna().drop_duplicates()
    if not known["item"].is_unique:
        twice = known["item"][known["item"].duplicated()]
        raise InputError(f"{parts[0].name}: the items {quoted(twice, 3)} have two different labels")
    return known["label"].set_axis(pd.Index(known["item"].astype("str")))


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
