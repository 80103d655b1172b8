"""Label Studio's exports: JSON, the flat JSON_MIN, CSV and TSV, and its target storage."""

from collections import defaultdict
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record, drop_rows
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import is_blank, is_nested
from crowdgain.tasks.ingest.tables.nesting import entries_of, first_at, first_cell, object_of

_BOOKKEEPING = "id annotator annotation_id agreement created_at updated_at lead_time was_cancelled"
_SYNCED = {"task", "result", "completed_by"}  # a file for each annotation, with the task inside it


def _annotations(table: Table) -> str | None:
    column = names.find(table.columns, ["annotations", "completions"])
    entries = entries_of(first_cell(table.frame[column])) if column else []
    return column if entries and "result" in entries[0] else None


def _matches(table: Table) -> object:
    known = set(map(names.plain, table.columns))
    is_flat = {"annotation_id", "annotator"} <= known and known & {"lead_time", "created_at"}
    return is_flat or set(table.columns) >= _SYNCED or _annotations(table)


def _value(value: Any) -> Any:
    """A choice, a rating or a path in a taxonomy. Regions and free text are no classes."""
    if is_nested(paths := first_at(value, "taxonomy")):
        return [" / ".join(map(str, path)) for path in paths if is_nested(path)]
    return first_at(value, "choices", "rating", "number")


def _answers(table: Table, context: Context) -> Answers:
    column = _annotations(table)
    if not (column or set(table.columns) >= _SYNCED):
        return _flat_answers(table, context)
    records = []
    for row, cells in table.records():
        if column:
            item, annotations = cells.pop("id", row - 1), entries_of(cells.pop(column))
        else:
            item, annotations = first_at(cells, "task.id", "task"), [cells]
            cells = object_of(first_at(cells, "task.data"))
        own = []
        for annotation in annotations:
            results = defaultdict(list)
            for result in entries_of(annotation.get("result")):
                if (value := _value(result.get("value"))) is not None:
                    results[str(result.get("from_name"))].append(value)
            review = (entries_of(annotation.get("reviews")) or [{}])[-1]
            if annotation.get("was_cancelled") or annotation.get("skipped"):
                context.count_dropped("cancelled annotations")
            elif annotation.get("last_action") == "rejected" or review.get("accepted") is False:
                context.count_dropped("rejected annotations")
            elif not (results or context.kind.takes_sets):
                context.count_dropped("annotations without a choice")
            else:
                who = first_at(annotation, "completed_by.id", "completed_by.email", "completed_by")
                own.append(Record(row, item, who, results, cells))
        records += own or [Record(row, item, inputs=cells)]
    return Answers.of(records, "id", "completed_by")


def _flat_answers(table: Table, context: Context) -> Answers:
    """Uploaded columns stand among the answers here. A task without an annotation shows which."""
    cancelled = table.find("was_cancelled")
    table = drop_rows(table, cancelled, {"true"}, "cancelled annotations", context)
    order = list(map(names.plain, table.columns))
    fields = table.frame[[c for c in table.columns if names.plain(c) not in _BOOKKEEPING.split()]]
    unannotated = fields[is_blank(table.find("annotation_id"))]
    is_json_min = table.unit == "record" and "id" in order[: order.index("annotator")]
    before_id = table.columns[: order.index("id")] if is_json_min else []
    uploaded = [c for c in fields if c in before_id or first_cell(unannotated[c]) is not None]
    questions = fields.drop(columns=uploaded).apply(_unpack)
    inputs = fields[uploaded] if uploaded or "id" not in order else None
    return Answers([table.find("id")], table.find("annotator"), questions, inputs)


def _unpack(cells: pd.Series) -> pd.Series:
    if all(_value(entry) is None for entry in entries_of(first_cell(cells))):
        return cells
    return cells.map(lambda cell: list(map(_value, entries_of(cell))) or cell)


PLATFORM = Platform("a Label Studio export", _matches, _answers, is_local=True)
