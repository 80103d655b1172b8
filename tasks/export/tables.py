"""Write tables as Parquet, CSV or JSON Lines."""

import base64
import json
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crowdgain.models.errors import InputError
from crowdgain.tasks.drafts import drafted

ENDINGS = (".parquet", ".csv", ".jsonl")
_FORMULA_START = r"^[=+\-@\t\r]"
_NUMBER = r"^[+-]?\d+(\.\d+)?$"
# It has no bracket, bar or second operator, so a spreadsheet can call nothing with it.
_HARMLESS_ID = r"^[+\-@][\pL\pN_.@/\-]*$"
_ID_COLUMNS = ("item", "worker", "copy_of")


def check_table_path(path: Path, inputs: Iterable[str] = ()) -> None:
    if path.suffix.lower() not in ENDINGS or path.is_dir():
        raise InputError(f"{path}: --out is a file that ends in {', '.join(ENDINGS)}")
    if any(Path(name).resolve() == path.resolve() for name in inputs):
        raise InputError(f"{path}: --out would overwrite an input; choose another name")


def write_table(pieces: Iterable[pa.Table] | pd.DataFrame, path: Path) -> None:
    """Write in the format that the name ends in. The file appears whole or not at all."""
    if isinstance(pieces, pd.DataFrame):
        pieces = [pa.Table.from_pandas(pieces, preserve_index=False)]
    write = {".parquet": _parquet, ".csv": _csv, ".jsonl": _json_lines}[path.suffix.lower()]
    with drafted(path) as draft:
        write(pieces, draft)


def _parquet(pieces: Iterable[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    rest = iter(pieces)
    first = next(rest)
    with pq.ParquetWriter(path, first.schema, use_dictionary=["label"]) as writer:
        for table in chain([first], rest):
            writer.write_table(table)


def _csv(pieces: Iterable[pa.Table], path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(as_csv(table, not number) for number, table in enumerate(pieces))


def as_csv(table: pa.Table, with_header: bool) -> bytes:
    from pyarrow import csv

    text = pa.BufferOutputStream()
    if with_header:  # Arrow would quote every name
        header = pd.DataFrame(columns=_no_formula(pa.array(table.column_names)).to_pylist())
        text.write(header.to_csv(index=False, lineterminator="\n").encode())
    columns = zip(table.columns, table.column_names, strict=True)
    safe = [_no_formula(_joined(column), name in _ID_COLUMNS) for column, name in columns]
    csv.write_csv(pa.table(safe, table.column_names), text, csv.WriteOptions(include_header=False))
    return bytes(text.getvalue())


def _joined(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A set of classes as `a|b`, or as JSON if that could not be read back."""
    if not pa.types.is_list(column.type):
        return column
    if pc.any(pc.match_substring(pc.list_flatten(column), "|")).as_py():
        return pa.chunked_array([[json.dumps(each) for each in column.to_pylist()]])
    return pc.binary_join(column, "|")


def _no_formula(column: pa.ChunkedArray, are_ids: bool = False) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would run. Plain numbers such as -1 stay."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    guarded = pc.utf8_replace_slice(column, 0, 0, "'")
    return pc.if_else(_needs_apostrophe(column, are_ids), guarded, column)


def _needs_apostrophe(column: pa.ChunkedArray, are_ids: bool) -> pa.ChunkedArray:
    """Ids stay wherever that is safe, since other tables are joined by them."""
    is_harmless = pc.match_substring_regex(column, _HARMLESS_ID if are_ids else _NUMBER)
    return pc.and_not(pc.match_substring_regex(column, _FORMULA_START), is_harmless)


def n_changed_ids(ids: pd.Index) -> int:
    """How many of them get an apostrophe in a CSV file."""
    return int(pc.sum(_needs_apostrophe(pa.array(ids.array), are_ids=True), min_count=0).as_py())


def changed_ids_in_words(n: int, file: str) -> list[str]:
    if not n:
        return []
    return [
        f"a spreadsheet could run {n:,} of the ids as a formula, so in {file} they start with an "
        f"apostrophe and will not join; a Parquet file has them exactly"
    ]


def _json_lines(pieces: Iterable[pa.Table], path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        for table in pieces:
            for batch in table.to_batches(4096):
                for row in batch.to_pylist():
                    file.write(json.dumps(_without_nan(row), default=_as_json) + "\n")


def _as_json(value: Any) -> str:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_nan(each) for each in value]
    return None if value != value else value
