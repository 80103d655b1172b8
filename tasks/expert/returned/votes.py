"""Read the sheets of `crowdgain next` as more votes."""

from collections.abc import Collection, Sequence
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.returned import NEXT_ID, id_column
from crowdgain.tasks.expert.returned.answers import Sheet
from crowdgain.tasks.ingest.context import BLANKS, Context
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.tables import Part, Table, names
from crowdgain.tasks.ingest.tables.cells import is_blank, without_guard
from crowdgain.tasks.ingest.tables.set_text import all_members
from crowdgain.tasks.notes import quoted


def sheets_apart(parts: Sequence[Part]) -> tuple[list[Table], list[Part]]:
    """The sheets, and the other tables. Someone may have pasted a sheet under their own votes."""
    sheets = []
    others: list[Part] = []
    for part in parts:
        if not id_column(part, [NEXT_ID]):
            others.append(part)
            continue
        table = part.load()
        column = None if platform_of(table) else names.find(table.columns, [NEXT_ID])
        if column is None:
            sheets.append(table)
            continue
        is_added = is_blank(table.frame[column])
        sheets.append(table.where(~is_added))
        added = table.where(is_added)
        filled = [name for name in added.columns if not is_blank(added.frame[name]).all()]
        if filled:
            others.append(added.load(filled))
    return sheets, others


class Earlier(NamedTuple):
    """The votes that the sheets join."""

    declared: list[str]  # the classes, if the user or the files list them
    labels: Collection[str]
    workers: Collection[tuple[str | None, str]]  # each with the format of their files


def sheet_votes(tables: Sequence[Table], earlier: Earlier, context: Context) -> list[pd.DataFrame]:
    declared = earlier.declared
    frames = []
    for table, owner in zip(tables, _owners(tables), strict=True):
        sheet = Sheet.of(table, context)
        if sheet.label is None and sheet.platform is None:
            raise InputError(
                f"{table.name}: this sheet has no column `label`. Its answers go there; from a "
                f"platform, give the export of the results"
            )
        labels = sheet.labels(
            declared or sorted(all_members(earlier.labels)), declared, context
        ).astype("str")
        is_answered = labels.notna()
        workers = _workers(sheet, is_answered, owner)
        workers = _apart_from_namesakes(workers, sheet, earlier)
        votes = pd.DataFrame({"item": sheet.drawn_ids(NEXT_ID), "worker": workers, "label": labels})
        votes = votes[is_answered]
        if votes["item"].hasnans:
            row = votes["item"].isna().idxmax()
            raise InputError(f"{sheet.table.place(row)}: there is a label but no {NEXT_ID}")
        _account_for(votes, len(labels), table.name, context)
        frames.append(votes.astype("category"))
    return frames


def _owners(tables: Sequence[Table]) -> list[str]:
    """Whose each sheet is if it does not say: its file's name, or else its place among them."""
    paths = [PurePath(table.name) for table in tables]
    for depth in (1, 2):
        owners = ["/".join(path.with_suffix("").parts[-depth:]) for path in paths]
        if all(path.suffix for path in paths) and len(set(owners)) == len(set(paths)):
            return owners
    return [f"sheet {number}" for number in range(1, len(tables) + 1)]


def _workers(sheet: Sheet, is_answered: pd.Series, owner: str) -> pd.Series:
    """People write their name once, or not at all."""
    workers = sheet.texts(sheet.worker).map(without_guard, na_action="ignore").astype("str")
    named = workers.dropna().unique()
    is_nameless = workers.isna() & is_answered
    if len(named) > 1 and is_nameless.any():
        raise InputError(
            f"{sheet.table.place(is_nameless.idxmax())}: the worker is blank, and the sheet has "
            f"several, {quoted(named, 3)}; say whose label this is"
        )
    return workers.fillna(named[0] if len(named) else owner)


def _apart_from_namesakes(workers: pd.Series, sheet: Sheet, earlier: Earlier) -> pd.Series:
    """Label Studio counts its users from 1, so its 1 is not the worker 1 of other files."""
    if not (sheet.platform and PLATFORMS[sheet.platform].is_local):
        return workers
    taken = {
        name for format, name in earlier.workers if format != sheet.platform and name.isdigit()
    }
    return workers.mask(workers.isin(taken), f"{sheet.platform} " + workers)


def _account_for(votes: pd.DataFrame, n_rows: int, name: str, context: Context) -> None:
    notes = context.notes
    notes.votes.read += n_rows
    notes.votes.dropped[BLANKS] += n_rows - len(votes)
    if votes.empty:
        notes.warn(f"{name}: no label is filled in yet, so the sheet adds no votes")
        return
    by = quoted(votes["worker"].unique(), 3)
    notes.say(f"{name}: a sheet of `crowdgain next`, with {len(votes):,} votes by {by}")
