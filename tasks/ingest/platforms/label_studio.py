"""Label Studio's exports: JSON, and the flat JSON_MIN, CSV and TSV."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.platforms.answers import (
    Answers,
    Platform,
    Record,
    column_of,
    columns_of,
    rows_of,
    without_rows,
)
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_text, is_nested
from crowdgain.tasks.ingest.tables.nesting import entries_of, first_cell, parsed

_BOOKKEEPING = (
    "id annotator annotation_id agreement created_at updated_at lead_time was_cancelled"
).split()


def _annotations(table: Table) -> pd.Series | None:
    cells = column_of(table, "annotations", "completions")
    entries = [] if cells is None else entries_of(first_cell(cells))
    return cells if entries and "result" in entries[0] else None


def _matches(table: Table) -> bool:
    known = set(map(names.plain, table.columns))
    is_flat = {"annotation_id", "annotator"} <= known and bool(known & {"lead_time", "created_at"})
    return is_flat or _annotations(table) is not None


def _value(value: Any) -> Any:
    """A choice, a rating or a path in a taxonomy. Regions and free text are no classes."""
    if not isinstance(value, dict):
        return None
    if is_nested(value.get("taxonomy")):
        return [" / ".join(map(str, path)) for path in value["taxonomy"] if is_nested(path)]
    return next((value[key] for key in ("choices", "rating", "number") if key in value), None)


def _results(annotation: Mapping[str, Any]) -> dict[str, Any]:
    results = defaultdict(list)
    for result in entries_of(annotation.get("result")):
        if (value := _value(result.get("value"))) is not None:
            results[str(result.get("from_name"))].append(value)
    return results


def _why_no_vote(annotation: Mapping[str, Any], takes_sets: bool = False) -> str | None:
    reviews = entries_of(annotation.get("reviews"))
    if annotation.get("was_cancelled") or annotation.get("skipped"):
        return "cancelled annotations"
    if annotation.get("last_action") == "rejected" or (
        reviews and reviews[-1].get("accepted") is False
    ):
        return "rejected annotations"
    return None if takes_sets or _results(annotation) else "annotations without a choice"


def _answers(table: Table, job: Job) -> Answers:
    annotations = _annotations(table)
    if annotations is None:
        return _flat(table, job)
    records, dropped = [], Counter[str]()
    for row, task in rows_of(table):
        inputs = {name: cell for name, cell in task.items() if name not in ("id", annotations.name)}
        counted = []
        for annotation in entries_of(task[str(annotations.name)]):
            if reason := _why_no_vote(annotation, job.kind.takes_sets):
                dropped[reason] += 1
            else:
                who = annotation.get("completed_by")
                counted.append(
                    (
                        who.get("id", who.get("email")) if isinstance(who, dict) else who,
                        _results(annotation),
                    )
                )
        records += [
            Record(row, task.get("id", row - 1), *each, inputs) for each in counted or [(None, {})]
        ]
    job.say_dropped(table, dropped)
    return Answers.of(records, "id", "completed_by")


def _flat(table: Table, job: Job) -> Answers:
    """Uploaded columns stand among the answers here. A task without an annotation shows which."""
    table = without_rows(
        table, column_of(table, "was_cancelled"), {"true"}, "cancelled annotations", job
    )
    fields = table.frame[[c for c in table.columns if names.plain(c) not in _BOOKKEEPING]].copy()
    annotated = as_text(
        table.frame[names.given(table.columns, "annotation_id", table.name)], table.name
    ).notna()
    uploaded = [c for c in fields if first_cell(fields[c][~annotated]) is not None]
    order = table.columns
    if (
        table.unit == "record"
        and "id" in order
        and order.index("id") < order.index(names.given(order, "annotator", table.name))
        and order[0] != "id"
    ):
        uploaded += [
            c for c in order[: order.index("id")] if c in fields and c not in uploaded
        ]  # JSON_MIN has them first
    packed = [
        c
        for c in fields
        if c not in uploaded
        and any(_value(entry) is not None for entry in entries_of(first_cell(fields[c])))
    ]
    for column in packed:
        fields[column] = [
            [_value(e) for e in entries_of(cell)] if is_nested(parsed(cell)) else cell
            for cell in fields[column]
        ]
    ids = columns_of(table, "id")
    workers = column_of(table, "annotator")
    return Answers(
        ids,
        workers,
        fields.drop(columns=uploaded),
        fields[uploaded],
        is_mixed=bool(ids) and not uploaded,
    )


PLATFORM = Platform(
    "label-studio",
    "a Label Studio export",
    "annotations with results, or the columns annotation_id and annotator",
    _matches,
    _answers,
    is_local=True,
)
