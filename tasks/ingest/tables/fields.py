"""A field is a column, a value inside one, or something about the row's file.

`meta.id` is inside the column `meta`. `path.1` is the file's name, `path.2` its folder, and
`path.1.2` the second word of its name. A folder `judge=ann` gives the field `judge`.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import unquote

import pandas as pd

from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.nesting import entries_of, value_at

ROW = "row.number"
TABLE = "table.number"
PATH = re.compile(r"path\.([1-9]\d*)(?:\.([1-9]\d*))?")
_MAX_KEYS = 40  # an object with more is keyed by items or workers, and has no fields


def path_parts(name: str) -> list[str]:
    """The file's name without its ending, and then its folders from the nearest outwards."""
    path = os.path.abspath(name) if os.path.exists(name) else name
    path = re.sub(r"(\.\w{2,7})?(\.gz)?$", "", path).replace("\\", "/")
    return [part for part in reversed(path.split("/")) if part]


def partitions(name: str) -> dict[str, str]:
    """The values in folders such as `judge=ann`, as Hive and Spark write them."""
    pairs = [folder.split("=", 1) for folder in reversed(path_parts(name)[1:]) if "=" in folder]
    return {key: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs}


def of_paths(table: Table) -> list[str]:
    """The fields that all of its files' paths have."""
    depth = min(len(path_parts(name)) for name in table.files)
    return [*partitions(table.files[0]), *(f"path.{level + 1}" for level in range(depth))]


def is_of_file(field: str) -> bool:
    return field == TABLE or bool(PATH.fullmatch(field))


def _of_file(field: str, name: str, number: int) -> str | None:
    if not (found := PATH.fullmatch(field)):
        return f"table {number + 1}" if field == TABLE else partitions(name).get(field)
    part = dict(enumerate(path_parts(name), 1)).get(int(found[1]))
    words = dict(enumerate(re.split(r"[_ -]+", part or ""), 1))
    return words.get(int(found[2])) if part and found[2] else part


def cells_of(table: Table, field: str) -> pd.Series | None:
    """None if the table has no such field."""
    frame = table.frame
    if field in frame:
        return frame[field]
    for column in (field[:end] for end, mark in enumerate(field) if mark == "."):
        values = [value_at(cell, field[len(column) + 1 :]) for cell in frame.get(column, [])]
        if any(value is not None for value in values):
            return pd.Series(values, frame.index, object, name=field)
    if field == ROW:
        return pd.Series(table.row_numbers(), frame.index, name=field)
    by_file = [_of_file(field, name, n) for n, name in enumerate(table.files, table.number)]
    if set(by_file) == {None}:
        return None
    return pd.Series(pd.Categorical(by_file).take(table.file_numbers()), frame.index, name=field)


def find_fields(table: Table, given: Iterable[str]) -> list[str] | None:
    """The fields that the user means, by any letter case, commas or `*`. None if one is missing."""
    fields = []
    for name in given:
        found: list[str] | None = None
        if cells_of(table, name) is not None:
            found = [name]
        elif "*" in name:
            found = names.matching(table.columns, name)
        elif column := names.find(table.columns, [names.plain(name)]):
            found = [column]
        if not found and "," in name:
            found = find_fields(table, map(str.strip, name.split(",")))
        if not found:
            return None
        fields += found
    return list(dict.fromkeys(fields))


def with_fields(table: Table, fields: Iterable[str]) -> Table:
    """Make a column of each field that the table has, in whichever letter case."""
    if not (absent := [field for field in dict.fromkeys(fields) if field not in table.frame]):
        return table
    spelled = {field.casefold(): field for field in absent}
    frame = table.frame.rename(columns=lambda column: spelled.pop(column.casefold(), column))
    added = (cells_of(table, field) for field in absent if field not in frame)
    return table.with_frame(pd.concat([frame, *added], axis=1))


def cells_for(table: Table, fields: Iterable[str]) -> pd.DataFrame:
    """It raises if one of the fields is missing."""
    table = with_fields(table, fields := list(fields))
    return table.frame[[names.given(table.columns, field, table.name) for field in fields]]


def fields_in(value: Mapping[Any, Any], prefix: str = "") -> Iterator[str]:
    """Those inside objects too, and inside lists that only wrap one object."""
    for key, cell in value.items():
        yield (field := f"{prefix}{key}")
        if not isinstance(cell, dict) and len(entries := entries_of(cell)) == 1:
            field, cell = f"{field}.0", entries[0]
        if isinstance(cell, dict) and len(cell) <= _MAX_KEYS:
            yield from fields_in(cell, f"{field}.")
