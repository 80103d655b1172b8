"""Take as gold the rows that a person changed or confirmed in one of our own tables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.returned import REVIEW_ID, marked, unmarked
from crowdgain.tasks.expert.returned.answers import Sheet, as_before_saving
from crowdgain.tasks.expert.returned.own_outputs import (
    CHECKED,
    OUR_LABEL,
    our_spelling,
    own_columns,
)
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.cells import (
    as_labels,
    as_numbers,
    as_text,
    decimal_mark,
    renamed,
    without_guard,
)
from crowdgain.tasks.ingest.tables.nesting import parsed
from crowdgain.tasks.ingest.tables.set_text import members_of
from crowdgain.tasks.ingest.votes.blocks import Ids, pieces_of_ids
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.kinds.multilabel.sets import as_sets
from crowdgain.tasks.notes import Notes, quoted

_YES, _NO = set("x yes y true 1 ok ✓ ✔".split()), set("no n false 0".split())
_ROUNDING = 1e-6
_SET_ROUNDING = 0.02  # of a product of many probabilities, which a spreadsheet may have cut short


def checked_rows(table: Table, ids: Ids, content: Content, context: Context) -> Table:
    """The `item` and `label` of the rows that a person changed or confirmed."""
    classes = content.classes
    spelled = {column: our_spelling(column) for column in own_columns(table.columns)}
    table = replace(table, frame=table.frame.rename(columns=spelled))
    labels = _class_sets(table, "label", classes, context)
    changed = _changed(table, labels, classes, context)
    confirmed = _confirmed(table) & ~changed
    taken = changed | confirmed
    how = f"put an x in a column `{CHECKED}` on each row that a person has checked"
    if not taken.any():
        raise InputError(
            f"{table.name}: crowdgain wrote this table, and no label shows that a person changed "
            f"or confirmed it; {how}, or name the column of their labels with --truth-column"
        )
    context.notes.say(
        f"{table.name}: crowdgain wrote this table, so only {changed.sum():,} changed and "
        f"{confirmed.sum():,} confirmed labels are gold"
    )
    if not confirmed.any() and not taken.all():
        context.notes.warn(
            f"{table.name}: the {(~taken).sum():,} labels that show no change are our own, and are "
            f"not gold; to confirm some, {how}"
        )
    checked = table.where(taken.to_numpy())
    sheet = Sheet(checked, "label", None, None)
    items = _ids_as_written(sheet, ids)
    checked = replace(checked, frame=checked.frame.assign(**{REVIEW_ID: marked(pd.Index(items))}))
    content.refuse_if_changed(sheet._replace(table=checked), REVIEW_ID)
    if context.kind.takes_sets:  # here a blank is the empty set
        answers = checked.frame["label"].map(_as_written)
    else:
        answers = sheet.labels(classes, classes, context).astype("str")
    return replace(table, frame=pd.DataFrame({"item": items, "label": answers}))


def _ids_as_written(sheet: Sheet, ids: Ids) -> pd.Series:
    """The queue has them in a column that a spreadsheet leaves alone. In labels.csv it may have
    saved 007 as 7, which is undone where only one id is that number."""
    safe = sheet.own_column(REVIEW_ID).map(unmarked, na_action="ignore").astype("str")
    shown = sheet.own_column("item").map(without_guard, na_action="ignore").astype("str")
    items = safe.fillna(shown).astype("str")
    if items.hasnans:
        raise InputError(
            f"{sheet.table.place(items.isna().idxmax())}: there is a label but no item"
        )
    numbers = pd.to_numeric(items[safe.isna()], errors="coerce").dropna()
    if numbers.empty:
        return items
    is_alike = (
        piece[pd.to_numeric(piece, errors="coerce").isin(numbers)] for piece in pieces_of_ids(ids)
    )
    by_number = defaultdict(list)
    for name in chain.from_iterable(is_alike):
        by_number[float(name)].append(name)
    # If the file still has an id such as 007, then nothing has changed the others.
    is_intact = shown.str.fullmatch(r"0\d+|\d{16,}").any()
    for row, number in numbers.items():
        alike = by_number[number]
        if len(alike) > 1 and not (is_intact and items[row] in alike):
            raise InputError(
                f"{sheet.table.place(row)}: {items[row]!r} could be any of the items "
                f"{quoted(alike, 3)}, since a spreadsheet saves them alike; correct review.csv "
                f"instead, or give a table with only `item` and `label`, and the ids as text"
            )
        if len(alike) == 1:
            items[row] = alike[0]
    return items


def _as_written(cell: object) -> object:
    return without_guard(cell) if isinstance(cell, str) else cell


def _class_sets(
    table: Table, column: str, classes: Sequence[str], context: Context
) -> list[set[str]]:
    """The classes in each cell, in the one spelling that `folded` gives."""
    cells = context.kind.answers(table.frame[column].map(_as_written), table.place)
    labels = as_labels(cells, table.name)
    if context.kind.takes_sets:
        labels = as_sets(labels, classes, classes, [], table.name, Notes())
    labels = renamed(labels, lambda label: as_before_saving(label, classes))
    return [set(map(folded, members_of(label))) for label in labels.astype("str").fillna("")]


def _changed(
    table: Table, labels: list[set[str]], classes: Sequence[str], context: Context
) -> pd.Series:
    """A mask of the rows whose label is not the one that we wrote."""
    if OUR_LABEL in table.columns:
        ours = _class_sets(table, OUR_LABEL, classes, context)
        changed = [label != own for label, own in zip(labels, ours, strict=True)]
    elif "confidence" in table.columns and (posterior := _posterior(table, classes)) is not None:
        rows = posterior.to_dict("records")
        confidence = _numbers(table.frame["confidence"])
        changed = [
            not _is_ours(*each, context) for each in zip(labels, rows, confidence, strict=True)
        ]
    elif CHECKED in table.columns:
        changed = [False] * len(table)
    else:
        raise InputError(
            f"{table.name}: crowdgain wrote this table, and it does not show which labels a "
            f"person changed; add a column `{CHECKED}`, with an x on each row that a person "
            f"corrected or confirmed"
        )
    return pd.Series(changed, table.frame.index)


def _posterior(table: Table, classes: Sequence[str]) -> pd.DataFrame | None:
    """A column for each class. None if some are missing, since those may have been likelier."""
    if "soft_label" in table.columns:
        rows = [parsed(cell) for cell in table.frame["soft_label"]]
        order = table.class_names.get("label", classes)
        if all(np.size(row) == len(order) for row in rows):
            return pd.DataFrame(map(list, rows), columns=list(map(folded, order)))
    found = {folded(c[2:]): _numbers(table.frame[c]) for c in table.columns if c.startswith("p_")}
    return pd.DataFrame(found) if set(map(folded, classes)) <= set(found) else None


def _numbers(cells: pd.Series) -> NDArray[np.float64]:
    return as_numbers(cells, decimal_mark(cells.astype("str")) or ",")[0]


def _is_ours(
    label: set[str], posterior: dict[str, float], confidence: float, context: Context
) -> bool:
    """Our label is the one whose probability is the row's confidence."""
    if not label <= set(posterior):
        return False
    if not context.kind.takes_sets:
        gaps = {name: abs(p - confidence) for name, p in posterior.items()}
        return not any(gaps[name] > min(gaps.values()) + _ROUNDING for name in label)
    chance = math.prod(p if name in label else 1 - p for name, p in posterior.items())
    likeliest = {name for name, p in posterior.items() if p > 0.5}
    highest = math.prod(max(p, 1 - p) for p in posterior.values())
    if abs(highest - confidence) <= _SET_ROUNDING and label == likeliest:
        return True
    return math.isclose(chance, confidence, rel_tol=_SET_ROUNDING)


def _confirmed(table: Table) -> pd.Series:
    if CHECKED not in table.columns:
        return pd.Series(False, table.frame.index)
    marks = as_text(table.frame[CHECKED], table.name).astype("str").str.casefold()
    unclear = marks.notna() & ~marks.isin(_YES | _NO)
    if unclear.any():
        row = unclear.idxmax()
        raise InputError(
            f"{table.place(row)}: {marks[row]!r} in the column {CHECKED!r} is neither x nor blank; "
            f"a corrected label goes in the column `label`"
        )
    return marks.isin(_YES)
