"""The ids of items and workers: from one field or several, and as other tools have retyped them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_strings
from crowdgain.tasks.ingest.tables.fields import PATH, ROW, cells_for, find_fields
from crowdgain.tasks.ingest.tables.types import ValueType, value_type
from crowdgain.tasks.notes import Notes, quoted

_ROUNDED = r"\d(?:[.,]\d+)?E\+\d\d"  # as a spreadsheet shows, and saves, a long number


def id_fields(table: Table, given: Sequence[str], of_votes: Sequence[str] = ()) -> list[str]:
    """Of a table of items or known labels: those that the flag or the votes name, or the usual one.

    `of_votes` is empty where there are no votes. The result is empty for numbered rows.
    """
    usual = names.find(table.columns, [*names.ITEM, *names.ROW_NUMBERS])
    wanted = [field for field in given or of_votes if field != ROW]
    found = find_fields(table, wanted) or find_fields(table, map(names.without_prefix, wanted))
    if found and (given or usual != "item"):
        return found
    if wanted and given and usual != "item" and not (usual and of_votes):
        return list(cells_for(table, wanted))
    return [usual] if usual else []


def as_ids(cells: pd.Series, where: str) -> pd.Series:
    """Among whole numbers, `13.0` is a 13 that pandas wrote. Beside `13.5` it is a name."""
    ids = as_strings(cells, where)
    has_point = cells.dtype.kind not in "iu" and ids.str.endswith(".0").any()
    if has_point and ids.dropna().str.fullmatch(r"-?\d+(\.0)?").all():
        return ids.str.removesuffix(".0")
    return ids


def ids_in(table: Table, fields: Sequence[str]) -> pd.Series:
    """Strings that are missing where all the fields are blank. Several are joined by ` | `."""
    parts = [as_ids(cells, table.name) for _, cells in cells_for(table, fields).items()]
    if len(parts) == 1:
        return parts[0]
    separator = "/" if all(map(PATH.fullmatch, fields)) else " | "
    # A bar inside a part is marked, so that no two items can have one name.
    ids, *others = (part.fillna("").str.replace("|", r"\|") for part in parts)
    for other in others:
        ids = ids + separator + other
    return ids.str.strip().mask(pd.concat(parts, axis=1).isna().all(axis=1))


def required_ids(table: Table, fields: Sequence[str], what: str, n_before: int = 0) -> pd.Series:
    """Without fields, a row has its DataFrame's index, or its number after `n_before` others."""
    if is_numbered(fields) and ROW not in table.frame:
        numbers = np.arange(len(table)) + table.first_row + n_before
        index = table.frame.index
        return as_strings(pd.Series(index if table.is_indexed else numbers, index), table.name)
    ids = ids_in(table, fields)
    table.refuse(ids.isna(), f"the {what} in column {quoted(fields)} is blank")
    return ids


def item_ids(
    table: Table, fields: Sequence[str], is_named: bool, notes: Notes, n_before: int = 0
) -> pd.Series:
    """Ids that a spreadsheet has rounded are refused, unless a flag names their column."""
    ids = required_ids(table, fields, "item id", n_before)
    if id_type(table, fields) != "text" or ids.str.isalnum().all():  # which is quicker to see
        return ids
    suspects = ids[ids.str.contains("E+", regex=False)]
    if len(rounded := suspects[suspects.str.fullmatch(_ROUNDED)].unique()):
        error = table.error(
            f"a spreadsheet has rounded ids such as {quoted(rounded, 2)}, so different ones may "
            "now look alike; export the file again, and open that column as text"
        )
        if not is_named:
            raise error
        notes.warn(str(error))
    return ids


def is_numbered(fields: Sequence[str]) -> bool:
    return list(fields) in ([], [ROW])


def id_type(table: Table, fields: Sequence[str]) -> ValueType:
    if is_numbered(fields):
        return "integer"
    return value_type(cells_for(table, fields).iloc[:, 0]) if len(fields) == 1 else "text"
