"""`--query`: one SELECT over the table `source`, whose result is read like any other table."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.database import SETTINGS
from crowdgain.tasks.ingest.files import sandbox
from crowdgain.tasks.ingest.files.parquet import ParquetFile
from crowdgain.tasks.ingest.tables import BATCH_CELLS, Part, Table, cells, fields, group_name, stack
from crowdgain.tasks.notes import Notes, quoted

MAX_MEMORY = 2 * 2**30
BASE_SECONDS, SECONDS_A_CELL = 30, 1e-5
BASE_BYTES, BYTES_A_CELL = 2**30, 100  # of the result, and of what DuckDB spills to disk
_ORIGIN = [fields.TABLE, "row.line", fields.ROW]
_FIRST = np.array([1, 0, 0])  # users count tables from 1


@dataclass(frozen=True)
class QueryResult(ParquetFile):
    """Rows that still have their place keep it, so that messages and `path.1` find their file."""

    files: tuple[str, ...] = ()
    unit: str = "row"
    class_names: dict[str, list[str]] = field(default_factory=dict)

    def _table(self, rows: pa.Table | pa.RecordBatch, first: int) -> Table:
        table = replace(super()._table(rows, first), class_names=self.class_names)
        numbers = table.frame.reindex(columns=_ORIGIN).apply(pd.to_numeric, errors="coerce")
        origin = numbers.fillna(-1).to_numpy(np.int64) - _FIRST
        if origin.min(initial=0) < 0 or origin[:, 0].max(initial=0) >= len(self.files):
            return table
        table = table.without([*_ORIGIN, *filter(fields.is_of_file, table.columns)])
        frame = table.frame.reset_index(drop=True)
        return replace(table, frame=frame, unit=self.unit, stacked_files=self.files, origin=origin)


def run_query(query: str, parts: Sequence[Part], folder: Path, notes: Notes) -> Part:
    """`folder` is a new path for the query's files."""
    folder.mkdir()
    n_cells = 0
    for number, table in enumerate(_source_batches(parts, notes)):
        pq.write_table(_as_source(table), folder / f"source-{number:06}", compression="zstd")
        n_cells += table.frame.size
    files = tuple(part.name for part in parts)
    name = f"the query on {group_name(files)}"
    if cause := _run_in_sandbox(query, folder, n_cells):
        raise InputError(f"{name}: {cause}; the columns are {quoted(table.columns, 20)}")
    for path in folder.glob("source-*"):
        path.unlink()
    result = QueryResult.open(folder / "result", name)
    if not len(result):
        raise InputError(f"{name} gives no rows")
    notes.say(f"{name} gives {len(result):,} rows")
    return replace(result, files=files, unit=table.unit, class_names=table.class_names)


def _source_batches(parts: Sequence[Part], notes: Notes) -> Iterator[Table]:
    """Tables in memory go together, so that a field of JSON gets one type in all of them."""
    for is_loaded, run in groupby(enumerate(parts), lambda each: isinstance(each[1], Table)):
        own = dict(run)
        if is_loaded:
            own = {min(own): stack([part.load() for part in own.values()])}
        for number, part in own.items():
            size = len(part) if is_loaded else BATCH_CELLS // len(part.columns) + 1
            yield from (replace(batch, number=number) for batch in part.batches(size, notes))


def _as_source(table: Table) -> pa.Table:
    if table.matrix is not None:
        raise table.error("--query needs a table, not a sparse or three-dimensional array")
    frame = fields.with_fields(table, fields.of_paths(table)).frame
    origin = table.origins() + _FIRST * (table.number + 1)
    columns = {name: _as_arrow(values) for name, values in frame.items()}
    return pa.table(columns | dict(zip(_ORIGIN, origin.T.copy(), strict=True)))


def _as_arrow(column: pd.Series) -> pa.Array:
    """Blank is null. JSON that fits no one type has text for its values, or is text itself."""
    if column.dtype != object:
        return pa.array(column.mask(column == "") if column.dtype == "str" else column)
    values = column.where(column.notna(), None).tolist()
    for as_text in (False, True):
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.array([_plain(value, as_text) for value in values])
    texts = (json.dumps(v, default=str) if cells.is_nested(v) else _plain(v, True) for v in values)
    return pa.array(texts)


def _plain(value: Any, as_text: bool) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(each, as_text) for key, each in value.items()} or None
    if cells.is_nested(value):
        return [_plain(each, as_text) for each in value]
    return str(value) if as_text and value is not None else value


def _run_in_sandbox(query: str, folder: Path, n_cells: int) -> str | None:
    """Why the query failed, if it did."""
    seconds = BASE_SECONDS + SECONDS_A_CELL * n_cells
    disk = BASE_BYTES + BYTES_A_CELL * n_cells
    request = json.dumps([query, SETTINGS, MAX_MEMORY, disk]).encode()
    command = [sys.executable, "-P", sandbox.__file__]
    limits: dict[str, Any] = {"cwd": folder, "timeout": seconds}
    try:
        done = subprocess.run(command, input=request, capture_output=True, **limits)
    except subprocess.TimeoutExpired:
        return f"it took over its limit of {seconds:.0f} seconds"
    if done.returncode == 0:
        return None
    cause = " ".join(done.stderr.decode(errors="replace").split())[:500]
    return cause or "it needs more memory or disk than its limit"
