"""From the rows of a CSV file or a sheet to a table: find the header, and skip what is no data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.notes import Notes

HEAD_ROWS = 200
_MIN_WORDS = 10  # to show that some columns hold no numbers
_NUMBER = re.compile(r"[-\u2212]?\d+(\.\d*)?(e[+-]?\d+)?|nan", re.IGNORECASE)
_FIGURE = re.compile(r"[-.,\s]*\d[-\d.,%\s]*")
_TOTALS = [f"{word}{mark}" for word in ("total", "totals", "grand total") for mark in ("", ":")]
_PADDING = ' \t\x1a\ufeff"`'  # `cat` leaves a byte-order mark, and a language model a fence
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    name: str  # of the file
    unit: str
    cells: list[str]  # numbers, if the file has no header
    n_above: int  # the rows before the first of data
    is_given: bool = True
    is_matrix: bool = False
    keeps_blank_rows: bool = False  # where blank means no vote, such a row is an item

    @classmethod
    def find(cls, head: Rows, name: str, unit: str, options: ReadOptions, notes: Notes) -> Self:
        numbers = [number for number, row in enumerate(head) if any(map(str.strip, row))]
        rows = [[cell.strip() for cell in head[number]] for number in numbers]
        if not rows:
            raise InputError(f"{name}: the file is empty")
        is_bare = len(rows[0]) == len(rows[-1]) and _is_data(rows) and not options.header
        if start := 0 if is_bare or options.header is False else _under_title(rows):
            notes.say(f"{name}: skipped the title above the header, {' '.join(rows[0]):.40}")
        rows = rows[start:]
        if options.header or (options.header is None and not _is_data(rows)):
            return cls(name, unit, rows[0], numbers[start] + 1)
        notes.say(f"{name}: no header, so its columns count from 0 (--header yes says otherwise)")
        is_matrix = all(_NUMBER.fullmatch(cell) for row in rows for cell in row if cell)
        has_gaps = any("" in row[:-1] for row in rows)
        columns = list(map(str, range(len(rows[0]))))
        return cls(name, unit, columns, numbers[start], False, is_matrix, has_gaps)

    @property
    def columns(self) -> list[str]:
        return names.distinct(cell or f"Unnamed: {n}" for n, cell in enumerate(self.cells))

    def table(self, grid: pd.DataFrame, is_last: bool, notes: Notes) -> Table:
        """`grid` has rows of data as text, and is missing where a row was too short."""
        width = len(self.cells)
        frame = grid.iloc[:, :width].set_axis(self.columns, axis=1)
        table = Table(self.name, frame, self.unit, self.is_given, self.is_matrix)
        advice = "if the file has another separator, name it with --separator"
        cause = f"more cells than the {width} of the header; quote cells that hold one, or {advice}"
        for _, cells in grid.iloc[:, width:].items():
            table.refuse(cells.dropna().str.strip() != "", cause)
        if skipped := self._skipped_rows(table, is_last, notes):
            frame = frame.drop(index=skipped)
        if not (is_short := frame.iloc[:, -1].isna()).any():
            return table.with_frame(frame)
        if self.cells[-1]:
            place = table.place(is_short.idxmax())
            notes.warn(f"{place}: fewer cells than the header, so the rest are blank; {advice}")
        return table.with_frame(frame.fillna(""))

    def _skipped_rows(self, table: Table, is_last: bool, notes: Notes) -> list[int]:
        """Empty rows; and the header and the totals, which come again where `cat` joined files."""
        first = table.frame.iloc[:, 0].str.strip(_PADDING).str.lower()
        suspects = table.frame[first.isin(["", self.cells[0].lower()])]
        cells = ([c.strip(_PADDING) for c in row] for row in suspects.to_numpy(object, na_value=""))
        rows = dict(zip(suspects.index, cells, strict=True))
        blank = [line for line in rows if not any(rows[line])]
        headers = [line for line in rows if self.is_given and rows[line] == self.cells]
        filled = table.frame.index.drop(blank) if blank else table.frame.index
        ends = [filled[filled.get_loc(line) - 1] for line in headers]
        ends += list(filled[-1:]) if is_last else []
        totals = [line for line in ends if _is_totals(table.frame.loc[:line].tail(HEAD_ROWS))]
        if headers:
            notes.say(f"{table.place(headers[0])}: skipped a repeat of the header")
        if totals:
            notes.warn(f"{table.place(totals[0])}: skipped the row of totals")
        if self.keeps_blank_rows:
            blank = [line for line in blank if is_last and not (filled > line).any()]
        return [*blank, *headers, *totals]


def _is_totals(rows: pd.DataFrame) -> bool:
    """Whether the last is. It says so, or it has no id and its figures are unlike all above."""
    name, *cells = (cell.strip(_PADDING).lower() for cell in rows.iloc[-1].fillna(""))
    if re.search(r"\d", name) or not all(map(_FIGURE.fullmatch, filter(None, cells))):
        return False
    columns = rows.iloc[:-1, 1:].loc[:, list(map(bool, cells))]
    above = list(filter(None, columns.to_numpy(object, na_value="").ravel()))
    is_under_words = len(above) >= _MIN_WORDS and not any(map(_FIGURE.fullmatch, above))
    is_summary = name.rstrip(":") in names.SUMMARIES and set(cells).isdisjoint(above)
    return name in _TOTALS or is_under_words or (is_summary and any(cells))


def _has_usual_name(cells: Sequence[str]) -> bool:
    return names.find(cells, [*names.ITEM, *names.WORKER, "label"]) is not None


def _under_title(rows: Rows) -> int:
    """The header is the first row of several cells, unless one just below has a usual name."""
    wide = [number for number, row in enumerate(rows[:30]) if sum(map(bool, row)) > 1]
    for number in wide[:4]:
        # A usual name such as `task` is a value, if the next row has it too or there is none.
        below = rows[min(number + 1, len(rows) - 1)]
        if _has_usual_name([cell for cell in rows[number] if cell not in below]):
            return number
    return wide[0] if wide else 0


def _is_data(rows: Rows) -> bool:
    """Whether the first row is one more row of data, since its cells are like those below."""
    first = list(filter(None, rows[0]))
    below = {cell for row in rows[1:] if row != rows[0] or len(row) == 1 for cell in row}
    if _has_usual_name(first):
        return False
    if all(map(_NUMBER.fullmatch, first)):
        if len(set(first)) < len(first) or not all(map(str.isdigit, first)):
            return True
        # pandas numbers the columns 0, 1, 2, and workers may have numbers for names.
        counts_up = set(np.diff(list(map(float, first)))) == {1} and float(first[0]) < 2
        return not counts_up and set(first) <= below
    return 2 * sum(cell in below for cell in first) >= len(first)
