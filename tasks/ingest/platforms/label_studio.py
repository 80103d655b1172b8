"""Label Studio's CSV export."""

from __future__ import annotations

from dataclasses import replace

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_text
from crowdgain.tasks.ingest.found import Roles, without, without_rows
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes

NAME = "Label Studio export"
_METADATA = {"annotation_id", "agreement", "created_at", "updated_at", "lead_time"}


def matches(table: Table) -> bool:
    known = set(map(names.plain, table.columns))
    return {"annotation_id", "annotator"} <= known and bool(known & {"lead_time", "created_at"})


def prepare(table: Table, roles: Roles, columns: Columns, notes: Notes) -> tuple[Table, Roles]:
    cancelled = names.find(table.columns, ["was_cancelled"])
    table = without_rows(table, cancelled, "true", "cancelled annotations", notes)
    table = without(table, [c for c in table.columns if names.plain(c) in _METADATA])
    annotator = names.find(table.columns, ["annotator"])
    nobody = as_text(table.frame[annotator], table.name).isna()  # a task that is not yet annotated
    return replace(
        table,
        frame=table.frame.assign(**{str(annotator): table.frame[annotator].mask(nobody, "none")}),
    ), roles
