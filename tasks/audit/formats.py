"""Write an audit sheet for a spreadsheet or for Label Studio. Each returns what to do next."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.audit import OWN_COLUMNS
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.ingest.audit_sheet import POOL, PROBABILITY
from crowdgain.tasks.notes import quoted

_IMAGE = r"(?i)^https?://\S+\.(?:jpe?g|png|gif|webp|bmp|svg)(?:\?\S*)?$"
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # XML cannot hold these


def _as_text(sheet: pd.DataFrame) -> pd.DataFrame:
    return sheet.astype({column: "str" for column in sheet if column not in (PROBABILITY, POOL)})


def _spreadsheet_steps(classes: list[str], path: Path, several: bool) -> list[str]:
    wanted = f"one of {quoted(classes)}"
    if several:
        wanted = f"all that apply of {quoted(classes)}, joined by |, or with `none`"
    return [
        f"fill in the column `label`, from the top, with {wanted}",
        f"then run again with --gold {path}",
    ]


def _options(classes: list[str], several: bool) -> list[str]:
    """A blank is a row that was not reached, so the empty set is an option of its own."""
    return [*classes, *["none of these"] * (several and "none of these" not in classes)]


def write_csv(sheet: pd.DataFrame, classes: list[str], path: Path, several: bool) -> list[str]:
    write_table(_as_text(sheet), path)
    if not (content := path.read_bytes()).isascii():  # Excel needs the mark to read UTF-8
        path.write_bytes(codecs.BOM_UTF8 + content)
    return _spreadsheet_steps(classes, path, several)


def write_workbook(sheet: pd.DataFrame, classes: list[str], path: Path, several: bool) -> list[str]:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.worksheet.datavalidation import DataValidation

    book, options = Workbook(), _options(classes, several)
    page, choices = book.active, book.create_sheet("classes")
    page.title, page.freeze_panes, choices.sheet_state = "audit", "B2", "hidden"
    rows = _as_text(sheet).astype(object).where(sheet.notna(), None).to_numpy().tolist()
    for target, table in ((page, [list(sheet), *rows]), (choices, [[name] for name in options])):
        for number, row in enumerate(table, 1):
            for place, value in enumerate(row, 1):
                is_text = isinstance(value, str)
                cell = target.cell(number, place, _CONTROL.sub(" ", value) if is_text else value)
                if is_text:
                    cell.data_type = "s"  # never a formula
                cell.alignment = Alignment(wrap_text=True, vertical="top")
    # A list on another sheet, since one that is typed in cannot hold commas or many classes.
    drop_down = DataValidation(
        "list",
        f"classes!$A$1:$A${len(options)}",
        allow_blank=True,
        showErrorMessage=not several,
        errorStyle="warning",
    )
    page.add_data_validation(drop_down)
    for head, *cells in page.iter_cols():
        longest = max(len(str(cell.value or "")) for cell in (head, *cells))
        if head.value == "label":
            longest = max(12, *map(len, classes))
            drop_down.add(f"{cells[0].coordinate}:{cells[-1].coordinate}")
            for cell in cells:
                cell.number_format, cell.fill = "@", PatternFill("solid", fgColor="FFF8DC")
        head.font = Font(bold=True)
        page.column_dimensions[head.column_letter].width = min(70, longest + 3)
    book.save(path)
    return _spreadsheet_steps(classes, path, several)


def write_label_studio(
    sheet: pd.DataFrame, classes: list[str], path: Path, several: bool
) -> list[str]:
    config = path.with_suffix(".xml")
    if config.exists():
        raise InputError(f"{config}: it exists; move it, or choose another --out")
    tasks, view = _as_text(sheet).drop(columns="label").fillna(""), ElementTree.Element("View")
    shown = [column for column in tasks if column not in OWN_COLUMNS] or ["item"]
    # A labeling config can name only fields that are identifiers.
    fields = {
        column: column if re.fullmatch(r"[A-Za-z]\w*", column, re.ASCII) else f"input_{number}"
        for number, column in enumerate(shown)
    }
    for column, field in fields.items():
        ElementTree.SubElement(view, "Header", value=_plain(column), size="5")
        tag = "Image" if tasks[column].str.contains(_IMAGE).all() else "Text"
        ElementTree.SubElement(view, tag, name=field, value=f"${field}")
    choices = ElementTree.SubElement(
        view,
        "Choices",
        name="label",
        toName=fields[shown[0]],
        choice="multiple" if several else "single",
    )
    for name in _options(classes, several):
        alias = {} if _plain(name) == name else {"alias": name}  # the alias is what gets exported
        ElementTree.SubElement(choices, "Choice", {"value": _plain(name), **alias})
    ElementTree.indent(view)
    config.write_text(ElementTree.tostring(view, "unicode") + "\n", "utf-8")
    records = tasks.rename(columns=fields).to_dict("records")
    path.write_text(json.dumps([{"data": record} for record in records], indent=1))
    return [
        f"in Label Studio, make a project with {config} as its labeling config, and import {path}",
        "label the tasks in order, export them as JSON or CSV, and give that file to --gold",
    ]


def _plain(text: str) -> str:
    """Label Studio would take `$name` for a field of the task."""
    return _CONTROL.sub(" ", text).replace("$", "\N{FULLWIDTH DOLLAR SIGN}")


WRITERS: dict[str, Callable[[pd.DataFrame, list[str], Path, bool], list[str]]] = {
    ".csv": write_csv,
    ".xlsx": write_workbook,
    ".json": write_label_studio,
}
