"""CSV, TSV and spreadsheets: find the separator and the header, and keep every cell as text."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import limits, names
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes, quoted

Row = tuple[int, list[str]]  # a line number and its cells
_END = "\x00"  # appended as a last line: if it lands inside a field, a quote was left open
_HEAD_ROWS = 200
_LARGE = 2**22


def read_delimited(text: str, name: str, separator: str | None, notes: Notes) -> Table:
    if declared := re.match(r"sep=(.)(?=\r|\n)", text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = {"\\t": "\t", "tab": "\t"}.get(separator or "", separator) or _separator(text, name)
    if len(separator) != 1:
        raise InputError(f"the separator must be one character, not {separator!r}")
    table = _read_large(text, name, separator) if len(text) > _LARGE else None
    if table is None:
        table = from_rows(_rows(text, name, separator), name, "line", notes)
    return replace(table, decimal="," if separator == ";" else None)


def _reader(text: str, separator: str, **options: Any) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.FIELD_CHARACTERS))
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, **options
    )


def _separator(text: str, name: str) -> str:
    """The one that splits the most lines into the same number of cells."""

    def fit(separator: str) -> tuple[float, int]:
        rows = [row for row in islice(_reader(text[: 2**20], separator), _HEAD_ROWS) if any(row)]
        width, count = max(
            Counter(map(len, rows)).items(), key=lambda c: (c[0] > 1, c[1]), default=(0, 0)
        )
        named = any(len(row) > 1 and _has_usual_name(row) for row in rows[:30])
        return (named + count / len(rows), width) if width > 1 else (0, 0)

    return max(",\t;|", key=fit)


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
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    header = next(_reader(text[: 2**20], separator))
    if not _has_usual_name(header) or header != _column_names(header, name) or text.count('"') % 2:
        return None
    try:
        frame = arrow_csv.read_csv(
            io.BytesIO(text.encode()),
            parse_options=arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            convert_options=arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(header, pa.large_string())
            ),
        ).to_pandas()
    except pa.ArrowInvalid:
        return None
    first = frame.iloc[:, 0].str.strip()
    if list(frame.columns) != header or first.isin(["", header[0]]).any():
        return None
    return Table(name, frame.set_axis(pd.RangeIndex(2, len(frame) + 2)))


def _has_usual_name(cells: Iterable[str]) -> bool:
    return names.find(cells, [*names.ITEM, *names.WORKER, "label"]) is not None


def from_rows(rows: Iterable[Row], name: str, unit: str, notes: Notes) -> Table:
    """Make a table of rows that may have a title above them and gaps among them."""
    filled = [(number, cells) for number, cells in rows if any(cell.strip() for cell in cells)]
    if not filled:
        raise InputError(f"{name}: the file is empty")
    top = [cells for _, cells in filled[:30]]
    wide = [i for i, cells in enumerate(top) if sum(bool(cell.strip()) for cell in cells) > 1]
    start = next((i for i in wide[:4] if _has_usual_name(top[i])), wide[0] if wide else 0)
    if start:
        notes.say(f"{name}: skipped the title above the header on {unit} {filled[start][0]}")
    header, body = [cell.strip() for cell in filled[start][1]], filled[start + 1 :]
    if (
        body
        and body[-1][1][0].strip().rstrip(":").lower() in ("total", "totals", "grand total")
        and all(re.fullmatch(r"[-\d.,\s]*", cell) for cell in body[-1][1][1:])
    ):
        notes.warn(f"{name}, {unit} {body.pop()[0]}: skipped the row of totals")
    bare = _is_data(header)
    if bare:
        header, body = [str(i) for i in range(len(header))], filled[start:]
    kept = list(_fitted(body, header, f"{name}, {unit}", bare, notes))
    frame = pd.DataFrame(
        [cells for _, cells in kept], [n for n, _ in kept], _column_names(header, name), "str"
    )
    unnamed = [
        c
        for c, given in zip(frame, header, strict=True)
        if not given and not frame[c].str.strip().any()
    ]
    return Table(name, frame.drop(columns=unnamed), unit, is_array=bare)


def _is_data(header: list[str]) -> bool:
    """A saved matrix has no header: its first row is numbers, and not 0, 1, 2, ..."""
    if not all(re.fullmatch(r"-?\d+(\.\d*)?(e[+-]?\d+)?", cell) for cell in header):
        return False
    return len(set(header)) < len(header) or not all(cell.isdigit() for cell in header)


def _fitted(
    body: list[Row], header: list[str], where: str, bare: bool, notes: Notes
) -> Iterator[Row]:
    width, short = len(header), []
    for number, cells in body:
        if len(cells) != width:
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{where} {number}: {len(cells)} cells under a header of {width}; "
                    "quote cells that hold the separator, or name it with --separator"
                )
            short += [number] * (len(cells) < width and bool(header[-1]))
            cells = [*cells, *[""] * width][:width]
        if not bare and cells[0].strip() == header[0] and [c.strip() for c in cells] == header:
            notes.say(f"{where} {number}: skipped a repeat of the header")
        else:
            yield number, cells
    if short:
        notes.warn(
            f"{where} {short[0]}: fewer cells than the header; read as blank in {len(short):,} rows"
        )


def _column_names(header: list[str], name: str) -> list[str]:
    columns = [cell.strip() or f"Unnamed: {i}" for i, cell in enumerate(header)]
    if twice := [column for column, count in Counter(columns).items() if count > 1]:
        raise InputError(
            f"{name}: the header has {quoted(twice)} twice; rename one, or add a header row"
        )
    return columns
