"""The ways in which a table can hold votes: long, wide or nested."""

from __future__ import annotations

from crowdgain.tasks.config import Columns, DataSettings
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_text
from crowdgain.tasks.ingest.found import Found
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.shapes.long import read_long
from crowdgain.tasks.ingest.shapes.nested import annotations_column, read_nested
from crowdgain.tasks.ingest.shapes.wide import read_wide
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes


def recognise(table: Table, data: DataSettings, first: int, notes: Notes) -> Found:
    columns = data.columns
    if not columns.sources and (column := annotations_column(table, columns)):
        return read_nested(table, column, columns, first, notes)
    if columns.sources or not _looks_long(table, columns):
        quiet = Notes() if data.read.abstain is not None else notes
        if found := read_wide(table, columns, first, quiet):
            return found
    return read_long(table, columns, data.classes, notes)


def _looks_long(table: Table, columns: Columns) -> bool:
    if columns.worker or columns.label:
        return True
    worker = names.find(table.columns, names.WORKER)
    if worker is None or sum(map(names.is_source, table.columns)) > 2:
        return False
    answered = names.find(table.columns, names.LABEL) or forecast_columns(table.columns)
    item = names.find(table.columns, names.ITEM)
    # `user` or `source` may be a feature of a wide table, whose items do not repeat.
    return (
        bool(answered)
        or item is None
        or not as_text(table.frame[item], table.name).is_unique
        or names.plain(worker) not in ("source", "user", "user_id")
    )
