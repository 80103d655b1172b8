"""CSV and TSV files, which DuckDB scans with every cell as text."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

import duckdb
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.database import connect, literal_path
from crowdgain.tasks.ingest.files.grid import HEAD_ROWS, Header
from crowdgain.tasks.ingest.files.text import TextFile
from crowdgain.tasks.ingest.tables import BATCH_ROWS, Table
from crowdgain.tasks.notes import Notes

_MAX_COUNTED_LINES = 100_000  # in a longer file a place is a row, which takes no second pass
_NO_CELL = "\x1e"  # nothing in a file is null, so that null shows a row that was too short
_SNIFF = "SELECT Delimiter FROM sniff_csv(?, header=false, all_varchar=true, ignore_errors=true)"
_SCAN: dict[str, Any] = {"auto_detect": False, "header": False, "hive_partitioning": False}
_SCAN |= {"null_padding": True, "na_values": [_NO_CELL], "parallel": False, "compression": "none"}
_SCAN |= {"max_line_size": limits.ROW_BYTES, "buffer_size": 2 * limits.ROW_BYTES}
_OPEN_QUOTE = 'a quote is opened and not closed with its cell; write a " inside a cell as ""'
_TOO_LONG = f"a row is over the limit of {limits.ROW_BYTES:,} bytes; is a quote left open?"


class CsvFile:
    def __init__(self, text: TextFile, options: ReadOptions, notes: Notes) -> None:
        notes.used |= {"separator", "header"}
        self.text, self.name, self.max_rows = text, text.name, text.n_lines
        self.separator = _separator(text, options.separator)
        self.quote = '"'
        if self.separator == "\t" and text.n_quotes and not self._is_quoted():
            self.quote = ""
        # DuckDB passes over a quote that is open to the end of the file, and `_rows` does not.
        has_lines = text.n_lines <= _MAX_COUNTED_LINES or (self.quote and text.n_quotes % 2)
        self.lines = [line for line, _ in self._rows()] if has_lines else []
        head = self._head()
        self.header = Header.find(head, self.name, "line" if has_lines else "row", options, notes)
        self.columns = self.header.columns
        self.width = max(map(len, head)) + 1  # with room for a stray separator

    def __len__(self) -> int:
        return sum(map(len, self.batches()))

    def batches(self, size: int = BATCH_ROWS, notes: Notes | None = None) -> Iterator[Table]:
        start = n_rows = 0
        grids: Iterator[pd.DataFrame] = chain(self._scan(self.width, max(size, HEAD_ROWS)), [None])
        for grid, following in pairwise(grids):
            end = start + len(grid)
            lines = self.lines[start:end]
            grid.index = lines if len(lines) == len(grid) else range(start + 1, end + 1)
            data = grid if start else grid.iloc[self.header.n_above :]
            table = self.header.table(data, following is None, notes or Notes())
            if len(table) or not start:
                yield replace(table, first_row=n_rows)
            start, n_rows = end, n_rows + len(table)

    def load(self, columns: Sequence[str] | None = None, notes: Notes | None = None) -> Table:
        (table,) = self.batches(self.max_rows, notes)
        return table.without_empty_columns().load(columns)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """With the line on which each starts, which DuckDB does not tell."""
        csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))
        with self.text.path.open(encoding="utf-8-sig", newline="") as file, suppress(csv.Error):
            reader = csv.reader(
                chain(file, [_NO_CELL]),
                delimiter=self.separator,
                quotechar=self.quote or None,
                skipinitialspace=self.separator != " ",
            )
            line = 1
            for cells in reader:
                if cells == [_NO_CELL]:
                    return
                if cells and cells[-1].endswith(_NO_CELL):
                    raise InputError(f"{self.name}, line {line}: {_OPEN_QUOTE}")
                if cells:
                    yield line, cells
                line = reader.line_num + 1
        raise InputError(f"{self.name}, line {line}: {_TOO_LONG}")

    def _head(self) -> list[list[str]]:
        rows = [cells for _, cells in islice(self._rows(), HEAD_ROWS)]
        return [list(filter(None, row)) for row in rows] if self.separator == " " else rows

    def _scan(self, width: int, size: int) -> Iterator[pd.DataFrame]:
        options: dict[str, Any] = {"columns": dict.fromkeys(map(str, range(width)), "VARCHAR")}
        options |= {"sep": self.separator, "quotechar": self.quote, "escapechar": self.quote}
        with connect() as database:
            try:
                rows = database.read_csv(literal_path(self.text.path), **_SCAN, **options)
                for batch in rows.to_arrow_reader(size):
                    yield batch.to_pandas(use_threads=False)
            except (duckdb.InvalidInputException, OSError) as error:
                raise _in_plain_words(str(error), self.name) from None

    def _is_quoted(self) -> bool:
        """Many TSV writers never quote, so a quote there may be plain text."""
        with suppress(InputError):
            n_scanned = sum(map(len, self._scan(max(map(len, self._head())) + 1, BATCH_ROWS)))
            return self.text.n_quotes % 2 == 0 and n_scanned == sum(1 for _ in self._rows())
        return False


def _in_plain_words(error: str, name: str) -> InputError:
    cause = _TOO_LONG if "size" in error.partition("Possible")[0] else _OPEN_QUOTE
    if "Expected Number of Columns" in error:
        cause = "more cells than the header; quote cells that hold the separator"
    line = re.search(r"Error on Line: (\d+)", error)
    return InputError(f"{name}, line {line[1]}: {cause}" if line else f"{name}: {cause}")


def _separator(text: TextFile, given: str | None) -> str:
    if given := {"\\t": "\t", "tab": "\t"}.get(given or "", given):
        if len(given) != 1 or given in '"\r\n':
            raise InputError(f"the separator must be one character, and no quote, not {given!r}")
        return given
    head = text.read(2**16)
    if not set(head) & set(",;|\t"):
        # NumPy and TREC write spaces between the cells, of which the last is a number.
        return " " if re.match(r"(\S+ )+-?\d\S* ?\n", head) else ","
    with connect() as database, suppress(duckdb.Error):
        return str(database.execute(_SNIFF, [literal_path(text.path)]).fetchall()[0][0])
    raise InputError(f"{text.name}: no separator fits; name it with --separator, or {_TOO_LONG}")
