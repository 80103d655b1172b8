"""Recognise crowdgain's own labels when they come back as input.

In labels.csv or review.csv a label is our guess, until a person changes or confirms it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.readings import as_fields
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import (
    as_labels,
    as_numbers,
    as_text,
    decimal_mark,
    without_guard,
)
from crowdgain.tasks.ingest.tables.nesting import parsed
from crowdgain.tasks.ingest.tables.set_text import members_of
from crowdgain.tasks.ingest.votes.classes import folded
from crowdgain.tasks.ingest.votes.sets import as_sets
from crowdgain.tasks.notes import Notes

OUR_LABEL, CHECKED = "our_label", "checked"  # in the review queue
_IN_EVERY_OUTPUT = {"item", "label", "confidence", "n_votes"}
_TELLING = {"runner_up", OUR_LABEL, "soft_label"}  # and `p_<class>`
_OTHERS = {"reason", "majority", "priority", "votes", CHECKED, "weight", "score", "spread"}
_YES, _NO = set("x yes y true 1 ok ✓ ✔".split()), set("no n false 0".split())
_ROUNDING = 1e-6


def own_columns(columns: Iterable[str]) -> list[str]:
    """Those that crowdgain wrote; none, if this is not one of its tables.

    People delete columns before they work on a sheet, so a few of ours are enough.
    """
    spelled: dict[str, str] = {}
    for column in columns:
        name = _our_spelling(column)
        if name == column or name not in spelled:  # the items may have a `Label` of their own
            spelled[name] = column
    telling = [c for c in spelled if c in _TELLING or c.startswith("p_")]
    others = [c for c in spelled if c in _IN_EVERY_OUTPUT | _OTHERS]
    is_cut_down = set(spelled) - {CHECKED} == _IN_EVERY_OUTPUT
    is_queue = "runner_up" in spelled or OUR_LABEL in spelled
    is_labels = bool(telling) and "n_votes" in spelled and "confidence" in spelled
    if "label" in spelled and (is_cut_down or is_queue or is_labels):
        return [spelled[column] for column in (*others, *telling)]
    return []


def _our_spelling(column: str) -> str:
    """Whoever works on a sheet may retype `runner_up` as `Runner Up`."""
    name = names.plain(column)
    if name in _IN_EVERY_OUTPUT | _TELLING | _OTHERS:
        return name
    return f"p_{column[2:]}" if column[:2].lower() in ("p_", "p ") else column


def refuse_as_votes(table: Table, columns: Columns) -> None:
    """Someone may still vote in columns of their own, or give a model's forecasts a worker."""
    own = own_columns(table.columns)
    named = [*as_fields(columns.label), *columns.sources]
    if not own or (named and not set(named) & set(own)):
        return
    has_worker = columns.worker or names.find(table.columns, names.WORKER)
    if has_worker and any(_our_spelling(column).startswith("p_") for column in own):
        return
    raise InputError(
        f"{table.name}: crowdgain wrote this table, so its labels are ours and not votes. If you "
        f"corrected some, give it as --gold beside the original votes. If someone voted in a "
        f"column of their own, name that with --sources"
    )


def checked_rows(table: Table, classes: Sequence[str], job: Job) -> Table:
    """The `item` and `label` of the rows that a person changed or confirmed."""
    spelled = {column: _our_spelling(column) for column in own_columns(table.columns)}
    table = replace(table, frame=table.frame.rename(columns=spelled))
    labels = _class_sets(table, "label", classes, job)
    changed = _changed(table, labels, classes, job)
    confirmed = _confirmed(table) & ~changed
    taken = changed | confirmed
    how = f"put an x in a column `{CHECKED}` on each row that a person has checked"
    if not taken.any():
        raise InputError(
            f"{table.name}: crowdgain wrote this table, and no label shows that a person changed "
            f"or confirmed it; {how}, or name the column of their labels with --truth-column"
        )
    job.notes.say(
        f"{table.name}: crowdgain wrote this table, so only {changed.sum():,} changed and "
        f"{confirmed.sum():,} confirmed labels are gold"
    )
    if not confirmed.any() and not taken.all():
        job.notes.warn(
            f"{table.name}: the {(~taken).sum():,} labels that show no change are our own, and are "
            f"not gold; to confirm some, {how}"
        )
    rows = table.frame.loc[taken, table.frame.columns.intersection(["item", "label"])]
    return replace(table, frame=rows.map(_as_written))


def _as_written(cell: object) -> object:
    return without_guard(cell) if isinstance(cell, str) else cell


def _class_sets(table: Table, column: str, classes: Sequence[str], job: Job) -> list[set[str]]:
    """The classes in each cell, in the one spelling that `folded` gives."""
    cells = job.kind.answers(table.frame[column].map(_as_written), table.place)
    labels = as_labels(cells, table.name)
    if job.kind.takes_sets:
        labels = as_sets(labels, classes, classes, [], table.name, Notes())
    return [set(map(folded, members_of(label))) for label in labels.astype("str").fillna("")]


def _changed(table: Table, labels: list[set[str]], classes: Sequence[str], job: Job) -> pd.Series:
    """A mask of the rows whose label is not the one that we wrote."""
    if OUR_LABEL in table.columns:
        ours = _class_sets(table, OUR_LABEL, classes, job)
        changed = [label != own for label, own in zip(labels, ours, strict=True)]
    elif (posterior := _posterior(table, classes)) is not None:
        rows = posterior.to_dict("records")
        changed = [not _is_likeliest(*each, job) for each in zip(labels, rows, strict=True)]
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
    found = {}
    for column in (c for c in table.columns if c.startswith("p_")):
        cells = table.frame[column]
        mark = decimal_mark(cells.astype("str")) or ","
        found[folded(column[2:])] = as_numbers(cells, mark)[0]
    return pd.DataFrame(found) if set(map(folded, classes)) <= set(found) else None


def _is_likeliest(label: set[str], posterior: dict[str, float], job: Job) -> bool:
    if not label <= set(posterior):
        return False
    if job.kind.takes_sets:
        decided = {name: p for name, p in posterior.items() if abs(p - 0.5) > _ROUNDING}
        return all((p > 0.5) == (name in label) for name, p in decided.items())
    return not any(posterior[name] < max(posterior.values()) - _ROUNDING for name in label)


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
