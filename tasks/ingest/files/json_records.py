"""JSON and JSON Lines as a table."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.nesting import parse_json

_USUAL_NAMES = [*names.ITEM, *names.WORKER, *names.LABEL, *names.ANNOTATIONS]


def read_json(text: str, name: str) -> Table:
    try:
        value = parse_json(text, name)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"{name}: not valid JSON: {error}") from None
        # Not splitlines(): it also breaks at characters that may stand inside a JSON string.
        lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip()}
        return _table({n: _parse_line(lines[n], f"{name}, line {n}") for n in lines}, name, "line")
    is_document = isinstance(value, dict) and ".jsonl" not in name.lower()
    rows = _rows_of(value) if is_document else value if isinstance(value, list) else [value]
    table = _table(dict(enumerate(rows, 1)), name, "record")
    return replace(table, document=value if is_document else None)


def _parse_line(line: str, where: str) -> Any:
    try:
        return parse_json(line.lstrip("\ufeff"), where)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: not valid JSON: {error.msg}") from None


def _rows_of(document: dict[str, Any]) -> list[Any]:
    """An object is a table by column, one list of records, a mapping from ids, or one record."""
    types = set(map(type, document.values()))
    if set(document) - {"index"} == {"columns", "data"}:  # as pandas splits a table
        with suppress(TypeError, ValueError):
            return [dict(zip(document["columns"], row, strict=True)) for row in document["data"]]
    lists = [part for part in document.values() if isinstance(part, list)]
    has_usual_name = names.find(document, _USUAL_NAMES)
    is_even = types in ({dict}, {list}) and len(set(map(len, document.values()))) == 1
    if has_usual_name and is_even and len(document) > 1:
        return list(pd.DataFrame(document, dtype=object).to_dict("records"))
    is_task = "annotations" in document or "result" in document  # of Label Studio
    if len(lists) == 1 and set(map(type, lists[0])) == {dict} and not is_task:
        return lists[0]
    if types == {dict}:
        return [{"item": key, **fields} for key, fields in document.items()]
    if has_usual_name or (types & {dict, list} and types != {list}):
        return [document]
    return [{"item": key, "labels" if lists else "label": cell} for key, cell in document.items()]


def _table(rows: dict[int, Any], name: str, unit: str) -> Table:
    if rows and all(isinstance(row, list) for row in rows.values()):
        frame = pd.DataFrame(list(rows.values()), rows, dtype=object).rename(columns=str)
        return Table(name, frame, unit, has_header=False, is_array=True)
    for number, row in rows.items():
        if not isinstance(row, dict):
            raise InputError(f"{name}, {unit} {number}: expected an object, found {row!r:.40}")
    return Table(name, pd.DataFrame(list(map(_lift_data, rows.values())), rows, dtype=object), unit)


def _lift_data(row: dict[str, Any]) -> dict[str, Any]:
    """Label Studio and WRENCH keep the item's own fields under `data`."""
    if not isinstance(row.get("data"), dict):
        return row
    own = [key for key in row if key != "data"]
    if {"annotations", "completions"} & set(row):  # the rest is Label Studio's bookkeeping
        own = [key for key in own if key in ("id", "annotations", "completions")]
    lifted = {f"data.{key}" if key in own else key: cell for key, cell in row["data"].items()}
    return {key: row[key] for key in own} | lifted
