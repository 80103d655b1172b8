"""The records that stand somewhere inside JSON, as a table with their parents' fields."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.tables import Table, nesting
from crowdgain.tasks.ingest.tables.cells import is_nested
from crowdgain.tasks.notes import Notes

RECORD = "record.number"  # the field for the row that a record came from
Lineage = list[dict[str, Any]]  # its parents' fields from the outermost, and then its own


def records_at(table: Table, path: str, notes: Notes) -> Table | None:
    """`path` has keys joined by dots. It passes through lists, and `*` stands for every key."""
    steps = re.sub(r"\[\*?\]|^\$", "", path).strip(".")
    reached = [(table.frame.index[0], record) for record in _records(table.document, steps, [])]
    if not any(record for _, record in reached):
        reached = [(row, r) for row, cells in table.records() for r in _records(cells, steps, [])]
    if not (found := [(row, record) for row, record in reached if record]):
        return None
    if n_empty := len(reached) - len(found):
        notes.say(
            f"{table.name}: {n_empty:,} places have no records at {path!r}, and give no items"
        )
    frame = pd.DataFrame(index=range(len(found)))
    for level in range(max(len(record) for _, record in found)):
        fields = [record[level] if level < len(record) else {} for _, record in found]
        own = pd.DataFrame(fields, frame.index, dtype=object).rename(columns=str)
        frame = pd.concat([_without_names(frame, set(own.columns)), own], axis=1)
    records = table.expand(frame.set_axis([row for row, _ in found]))
    assert records.origin is not None
    records.frame[RECORD] = records.origin[:, 2].copy()
    records.origin[:, 2] = records.frame.index
    return records


def _without_names(parents: pd.DataFrame, taken: set[str]) -> pd.DataFrame:
    """Where the record has an `id`, its parent's is `parent.id`."""
    if clashing := {column: f"parent.{column}" for column in parents if column in taken}:
        return _without_names(parents, set(clashing.values())).rename(columns=clashing)
    return parents


def _records(value: Any, path: str, parents: Lineage) -> Iterator[Lineage]:
    """An empty one stands for each place where the path ends in nothing."""
    value = nesting.parsed(value)
    step, _, rest = path.partition(".")
    fields = nesting.object_of(value)
    key = next((key for key in fields if f"{path}.".startswith(f"{key}.")), None)
    if is_nested(value) and len(value) and not fields:
        yield from (r for v in value for r in _records(v, rest if step == "*" else path, parents))
    elif not path and (fields or not (value is None or is_nested(value))):
        yield [*parents, fields or {"value": value}]
    elif fields and step == "*":
        yield from (r for k in fields for r in _records(fields[k], rest, [*parents, {"key": k}]))
    elif key is not None:
        beside = {name: cell for name, cell in fields.items() if name != key}
        yield from _records(fields[key], path[len(str(key)) + 1 :], [*parents, beside])
    else:
        yield []
