"""CSV, TSV and spreadsheets: find the separator and the header, and keep every cell as text."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.files.rows import Row, column_names, from_rows, has_usual_name
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.notes import Notes

_END = "\x00"  # appended as a last line: if it lands inside a field, a quote was left open
_HEAD_ROWS = 200
_LARGE = 2**22
_DECLARED = re.compile(r"\Asep=(.)(?=\r|\n)")  # Excel's first line


def read_delimited(text: str, name: str, options: ReadOptions, notes: Notes) -> Table:
    notes.used.add("separator")
    separator = separator_of(text, options)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    if separator == " ":
        text = re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)
    table = (
        _read_large(text, name, separator)
        if len(text) > _LARGE and options.header is None
        else None
    )
    if table is None:
        table = from_rows(_rows(text, name, separator), name, "line", options.header, notes)
    return replace(table, decimal="," if separator == ";" else None)


def separator_of(text: str, options: ReadOptions) -> str:
    declared = _DECLARED.match(text)
    named = options.separator or (declared[1] if declared else "")
    separator = {"\\t": "\t", "tab": "\t"}.get(named, named) or _likeliest_separator(text)
    if len(separator) != 1:
        raise InputError(f"the separator must be one character, not {separator!r}")
    return separator


def _reader(text: str, separator: str, **options: Any) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.FIELD_CHARACTERS))
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, **options
    )


def _likeliest_separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""

    def fit(separator: str) -> tuple[float, int]:
        rows = [row for row in islice(_reader(text[: 2**20], separator), _HEAD_ROWS) if any(row)]
        width, count = max(
            Counter(map(len, rows)).items(), key=lambda c: (c[0] > 1, c[1]), default=(0, 0)
        )
        named = any(len(row) > 1 and has_usual_name(row) for row in rows[:30])
        return (named + count / len(rows), width) if width > 1 else (0, 0)

    best = max(",\t;|", key=fit)
    # Spaces only as a last resort, and only if they split every line alike, as NumPy's do.
    return " " if fit(best) == (0, 0) and fit(" ")[0] >= 1 and "\n" in text.strip() else best


def _rows(text: str, name: str, separator: str) -> list[Row]:
    quoting: int = csv.QUOTE_MINIMAL
    if separator == "\t":  # many TSV writers never quote, so a quote there may be plain text
        try:
            sum(1 for _ in _reader(text, separator, strict=True))
        except csv.Error:
            quoting = csv.QUOTE_NONE
    reader, rows, line = _reader(f"{text}\n{_END}", separator, quoting=quoting), [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a field is over the limit of {limits.FIELD_CHARACTERS:,} "
            "characters; is a quote left open?"
        ) from None
    if rows[-1][1] != [_END]:
        raise InputError(f"{name}, line {rows[-1][0]}: a quote is opened and never closed")
    return rows[:-1]


def _read_large(text: str, name: str, separator: str) -> Table | None:
    """Arrow reads a tidy file many times as fast. Anything untidy takes the careful way."""
    header = next(_reader(text[: 2**20], separator))
    if not has_usual_name(header) or header != column_names(header)[0]:
        return None
    rows = tidy_rows(text.encode(), header, separator, has_header=True)
    if rows is None:
        return None
    return Table(name, rows.to_pandas().set_axis(pd.RangeIndex(2, len(rows) + 2)))


def tidy_rows(
    data: bytes, columns: list[str], separator: str, has_header: bool = False
) -> pa.Table | None:
    """Every cell as text. None if a row is short, long or blank, may repeat the header, or has a
    stray quote."""
    from pyarrow import csv as arrow_csv

    if not _is_well_quoted(data, separator):
        return None
    try:
        rows = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=None if has_header else columns),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=b'"' in data, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string())),
        )
    except ValueError:
        return None
    if rows.column_names != columns:
        return None
    first = pc.utf8_trim_whitespace(rows.column(0))
    is_odd = pc.or_(pc.equal(first, ""), pc.equal(first, columns[0]))
    return None if pc.any(is_odd).as_py() else rows


def _is_well_quoted(rows: bytes, separator: str) -> bool:
    """Arrow would join all the rows between two stray quotes into one cell."""
    if b'"' not in rows:
        return True
    ends = rf"\x{{{ord(separator):x}}}\r\n"
    cell = f'(?:"(?:[^"]|"")*"|[^"{ends}]*)'
    text = pa.scalar(rows, pa.large_binary())
    return bool(pc.match_substring_regex(text, rf"\A{cell}(?:[{ends}]{cell})*\z").as_py())
