"""A sheet that a person fills in."""

import codecs
import io
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from crowdgain.tasks.drafts import write_whole
from crowdgain.tasks.expert.sheets.formats.question import CONTROL, Prompt, Written, as_text
from crowdgain.tasks.export.tables import as_csv
from crowdgain.tasks.notes import quoted

_MAX_CELL = 32_767  # characters, which is Excel's limit
_CUT = " [... the rest does not fit in a cell]"


def csv_of(sheet: pd.DataFrame) -> bytes:
    content = as_csv(pa.Table.from_pandas(as_text(sheet), preserve_index=False), with_header=True)
    mark = b"" if content.isascii() else codecs.BOM_UTF8  # Excel needs it to read UTF-8
    return mark + content


def write_csv(sheet: pd.DataFrame, question: Prompt, path: Path) -> Written:
    write_whole(csv_of(sheet), path)
    return Written(_steps(sheet, question), str(path), [])


def write_workbook(sheet: pd.DataFrame, question: Prompt, path: Path) -> Written:
    from openpyxl import Workbook
    from openpyxl.styles import Font, PatternFill
    from openpyxl.worksheet.datavalidation import DataValidation

    book = Workbook()
    page = book.active
    page.title = question.title
    page.freeze_panes = "B2"
    rows = as_text(sheet).astype(object).where(sheet.notna(), None).to_numpy().tolist()
    _fill(page, [list(sheet), *rows])
    # A list on another sheet, since one that is typed in cannot hold commas or many classes.
    choices = book.create_sheet("classes")
    choices.sheet_state = "hidden"
    _fill(choices, [[name] for name in question.options])
    drop_down = DataValidation(
        "list",
        f"classes!$A$1:$A${len(question.options)}",
        allow_blank=True,
        showErrorMessage=not question.takes_sets,
        errorStyle="warning",
    )
    page.add_data_validation(drop_down)
    for head, *cells in page.iter_cols():
        longest = max(len(str(cell.value or "")) for cell in (head, *cells))
        if head.value == "label":
            drop_down.add(f"{cells[0].coordinate}:{cells[-1].coordinate}")
        if head.value in ("label", "worker"):
            longest = max(12, *map(len, question.classes))
            for cell in cells:
                cell.number_format = "@"
                cell.fill = PatternFill("solid", fgColor="FFF8DC")
        head.font = Font(bold=True)
        page.column_dimensions[head.column_letter].width = min(70, longest + 3)
    content = io.BytesIO()
    book.save(content)
    write_whole(content.getvalue(), path)
    return Written(_steps(sheet, question), str(path), _cut_in_words(sheet["item"], rows))


def _in_cell(text: str) -> str:
    """Excel counts in UTF-16, where an emoji is two characters."""
    units = text.encode("utf-16-le", "surrogatepass")
    if len(units) > 2 * _MAX_CELL:
        return units[: 2 * (_MAX_CELL - len(_CUT))].decode("utf-16-le", "ignore") + _CUT
    return text


def _cut_in_words(ids: pd.Series, rows: list[list[Any]]) -> list[str]:
    cut = [
        i for i, row in zip(ids, rows, strict=True) if any(_in_cell(c) != c for c in map(str, row))
    ]
    if not cut:
        return []
    return [
        f"a cell holds {_MAX_CELL:,} characters, so the sheet shows only the start of the items "
        f"{quoted(cut, 3)}; `crowdgain review` and Label Studio show them whole"
    ]


def _fill(page: Any, rows: list[list[Any]]) -> None:
    from openpyxl.styles import Alignment

    for number, row in enumerate(rows, 1):
        for place, value in enumerate(row, 1):
            cell = page.cell(number, place)
            cell.alignment = Alignment(wrap_text=True, vertical="top")
            if isinstance(value, str):
                cell.value = _in_cell(CONTROL.sub(" ", value))
                cell.data_type = "s"  # never a formula
            else:
                cell.value = value


def _steps(sheet: pd.DataFrame, question: Prompt) -> list[str]:
    wanted = f"one of {quoted(question.classes)}"
    if question.takes_sets:
        wanted = f"all that apply of {quoted(question.classes)}, joined by |, or with `none`"
    steps = [f"fill in the column `label`, from the top, with {wanted}"]
    if "worker" in sheet:
        steps.append(
            "say who did so in the column `worker`, or else the file's name stands for them"
        )
    return steps
