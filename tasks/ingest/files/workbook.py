"""The sheets of an .xlsx workbook as tables. Formulas are read as their last value, never run."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions, as_fields
from crowdgain.tasks.ingest.files.grid import HEAD_ROWS, Header
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.notes import Notes, quoted


def read_workbook(path: Path, name: str, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    """Of several sheets, each is named like a file in a folder, so that `path.1` is its title."""
    try:
        with pd.ExcelFile(path, "openpyxl") as book:
            grids = pd.read_excel(book, None, header=None, dtype="str", na_filter=False)
            shown = [each.title for each in book.book.worksheets if each.sheet_state == "visible"]
    except Exception as error:
        raise InputError(f"{name}: not a readable .xlsx workbook: {error}") from error
    filled = [title for title in shown if grids[title].size]
    given = [t for s in as_fields(options.sheet) for t in ([s] if s in grids else s.split(","))]
    found = [
        [title] if title in grids else names.matching(filled, title.strip()) for title in given
    ]
    chosen = list(dict.fromkeys(title for titles in found for title in titles))
    # With only one sheet, a flag that names others is meant for another workbook.
    if not (chosen and all(found)) and len(filled) > 1:
        advice = "choose one or several with --sheet, or all with --sheet '*'"
        message = f"{name}: it has the sheets {quoted(filled)}; {advice}"
        raise InputError(message, readings=[{"sheet": "*"}])
    notes.used |= {"header", "sheet"} if chosen else {"header"}
    for title in chosen or filled or list(grids)[:1]:
        grid = grids[title].set_axis(grids[title].index + 1).fillna("")
        head = grid.iloc[:HEAD_ROWS].to_numpy().tolist()
        header = Header.find(head, f"{name}/{title}" if chosen[1:] else name, "row", options, notes)
        yield header.table(grid.iloc[header.n_above :], True, notes).without_empty_columns()
