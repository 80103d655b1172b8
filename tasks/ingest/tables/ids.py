"""The ids of items and workers: from one field or several, and as other tools have retyped them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_text, renamed
from crowdgain.tasks.ingest.tables.column import combined
from crowdgain.tasks.ingest.tables.fields import ROW, find_fields, is_path, with_fields
from crowdgain.tasks.ingest.tables.types import ValueType, value_type
from crowdgain.tasks.notes import Notes, quoted

_ROUNDED = r"\d(?:[.,]\d+)?E\+\d\d"  # as a spreadsheet shows, and saves, a long number
_FLOAT = r"-?\d+\.0+"


def usual_item(columns: Sequence[str]) -> str | None:
    return names.find(columns, [*names.ITEM, *names.ROW_NUMBERS])


def id_fields(table: Table, given: Sequence[str], of_votes: Sequence[str] = ()) -> list[str]:
    """Of a table of items or known labels: those that the flag or the votes name, or the usual one.

    `of_votes` is empty where there are no votes. The result is empty for numbered rows.
    """
    usual = usual_item(table.columns)
    wanted = [field for field in given or of_votes if field != ROW]
    found = find_fields(table, wanted) or find_fields(table, map(names.without_prefix, wanted))
    if found and (given or usual != "item"):
        return found
    if wanted and given and usual != "item" and not (usual and of_votes):
        for name in wanted:
            names.given(table.columns, name, table.name)
    return [usual] if usual else []


def ids_in(table: Table, fields: Sequence[str]) -> pd.Series:
    """A categorical that is missing where all the fields are blank. Several are joined by ` | `."""
    frame = with_fields(table, fields).frame
    parts = [as_text(frame[field], table.name) for field in fields]
    if len(parts) == 1:
        return parts[0]
    codes = combined(part.cat.codes.to_numpy(np.int64) for part in parts)
    first_rows = np.unique(codes, return_index=True)[1]
    texts = [part.iloc[first_rows].astype("str").fillna("").array for part in parts]
    separator = "/" if all(map(is_path, fields)) else " | "
    # A bar inside a part is marked, so that no two items can have one name.
    ids = [separator.join(t.replace("|", r"\|") for t in row) for row in zip(*texts, strict=True)]
    ids = [text if text.strip(separator) else "" for text in ids]
    return as_text(pd.Series(pd.Index(ids, dtype="str").take(codes), frame.index), table.name)


def required_ids(table: Table, fields: Sequence[str], what: str) -> pd.Series:
    ids = ids_in(table, fields)
    if ids.hasnans:
        place = table.place(ids.index[ids.isna().argmax()])
        raise InputError(f"{place}: the {what} in column {quoted(fields)} is blank")
    return ids


def item_ids(table: Table, fields: Sequence[str], first: int) -> pd.Series:
    """Each row's item: its id, its DataFrame's index, or its position counted from `first`."""
    if not is_numbered(fields):
        return required_ids(table, fields, "item id")
    if table.has_own_index:
        return as_text(table.frame.index.to_series(), table.name)
    return as_text(pd.Series(np.arange(first, first + len(table)), table.frame.index), table.name)


def is_numbered(fields: Sequence[str]) -> bool:
    return list(fields) in ([], [ROW])


def id_type(table: Table, fields: Sequence[str]) -> ValueType:
    if is_numbered(fields):
        return "integer"
    if len(fields) > 1:
        return "text"
    return value_type(with_fields(table, fields).frame[fields[0]])


def rounded_ids(ids: pd.Series, where: str) -> str | None:
    """What to tell the user, if a spreadsheet has cut digits off these ids."""
    known = ids.cat.categories
    known = known[known.str.contains("E+", regex=False)]
    rounded = known[known.str.fullmatch(_ROUNDED)]
    if rounded.empty:
        return None
    return (
        f"{where}: a spreadsheet has rounded ids such as {quoted(rounded, 2)}, so different ones "
        "may now look alike; export the file again without saving it from a spreadsheet, or open "
        "that column as text"
    )


def refuse_rounded(ids: pd.Series, where: str, are_named: bool, notes: Notes) -> None:
    """Whoever names their column gets only a warning."""
    rounded = rounded_ids(ids, where)
    if rounded and not are_named:
        raise InputError(rounded)
    if rounded:
        notes.warn(rounded)


def were_retyped(ids: pd.Index) -> bool:
    """Whether some are like `12.0` or `1.2E+15`."""
    return bool(ids[~ids.str.isalnum()].str.fullmatch(f"{_FLOAT}|{_ROUNDED}").any())


def floats_among(ids: pd.Index) -> dict[str, str]:
    """From each id like `12.0` to `12`."""
    dotted = ids[ids.str.contains(".0", regex=False)]
    return {text: text.partition(".")[0] for text in dotted[dotted.str.fullmatch(_FLOAT)]}


def retyped(files: Sequence[pd.Index], notes: Notes) -> dict[str, str]:
    """From `12.0` to `12`, where some files have the one, some the other, and none has both."""
    floats = {text: whole for ids in files for text, whole in floats_among(ids).items()}
    if not floats:
        return {}
    wholes = set(floats.values())
    is_mixed = False
    for ids in files:
        spellings = ids[ids.isin([*floats, *wholes])]
        numbers = spellings.map(lambda text: floats.get(text, text))
        twice = numbers[numbers.duplicated()]
        wholes -= set(twice)
        is_mixed |= not wholes.isdisjoint(spellings)
        if len(twice):
            notes.warn(f"one file has both '{twice[0]}' and '{twice[0]}.0' as ids, so they differ")
    spelling = {text: whole for text, whole in floats.items() if is_mixed and whole in wholes}
    for text, whole in list(spelling.items())[:1]:
        notes.say(f"the files write ids both as {text!r} and as {whole!r}, which are taken as one")
    return spelling


def respelled(ids: pd.Series, spelling: dict[str, str]) -> pd.Series:
    return renamed(ids, lambda text: spelling.get(text, text)) if spelling else ids
