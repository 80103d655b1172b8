"""Potato's output: a folder for each annotator, or one file for all."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.nesting import first_at, first_cell, object_of, parsed

_STATE = "instance_id_to_label_to_value"  # in version 2's user_state.json
_FREE_TEXT = ("text_box", "free_response")
_FILES = ("*/annotated_instances.jsonl", "*/user_state.json")


def _column(table: Table) -> str | None:
    known = set(table.columns)
    if "label_annotations" in known and known & {"displayed_text", "span_annotations"}:
        return "label_annotations"
    is_named = "annotated_instances" in table.name or {"instance_id", "user_id"} <= known
    fields = [c for c in ("label_annotations", "annotation", "labels") if is_named and c in known]
    return next((c for c in fields if isinstance(first_cell(table.frame[c]), dict)), None)


def _matches(table: Table) -> object:
    return _STATE in table.columns or any(":::" in c for c in table.columns) or _column(table)


def _chosen(labels: Any) -> Any:
    """A scheme's answer maps each ticked label to the value of its form field."""
    if not isinstance(labels, dict):
        return labels
    ticked = (name for name, value in labels.items() if parsed(value) not in (None, False, "false"))
    return [name for name in ticked if name not in _FREE_TEXT]


def _schemes(cells: Mapping[str, Any], column: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each item of a row, with its labels by scheme."""
    for item, pairs in object_of(cells.get(_STATE)).items():
        schemes = {name: first_at(own, "labels", "") for name, own in object_of(pairs).items()}
        for pair in pairs if isinstance(pairs, list) else ():
            scheme, label = (str(first_at(pair, key)) for key in ("0.schema", "0.name"))
            schemes.setdefault(scheme, {})[label] = first_at(pair, "1")
        yield item, schemes
    if _STATE not in cells:
        schemes = defaultdict(dict)
        for name in (name for name in cells if ":::" in name and "span_annotation:" not in name):
            scheme, label = name.split(":::", 1)
            schemes[scheme][label] = cells[name]
        yield first_at(cells, "instance_id", "id"), schemes | object_of(cells.get(column))


def _answers(table: Table, context: Context) -> Answers:
    column, worker = _column(table) or "", names.find(table.columns, ["user_id", "user"])
    records = []
    for row, cells in table.records():
        inputs = {"text": cells["displayed_text"]} if "displayed_text" in cells else {}
        for item, schemes in _schemes(cells, column):
            answers = {name: _chosen(labels) for name, labels in schemes.items()}
            records.append(Record(row, item, cells.get(worker or ""), answers, inputs))
    return Answers.of(records, "id", worker)


PLATFORM = Platform("Potato output", _matches, _answers, _FILES)
