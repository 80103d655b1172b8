"""The full report of Appen, which was CrowdFlower and Figure Eight."""

from __future__ import annotations

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.found import Roles, without, without_rows
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes

NAME = "CrowdFlower report"
_METADATA = {"channel", "trust", "country", "region", "city", "ip", "tainted", "missed"}


def matches(table: Table) -> bool:
    known = set(map(names.plain, table.columns))
    return {"unit_id", "worker_id"} <= known and bool(known & _METADATA)


def prepare(table: Table, roles: Roles, columns: Columns, notes: Notes) -> tuple[Table, Roles]:
    table = without_rows(
        table, names.find(table.columns, ["tainted"]), "true", "tainted judgments", notes
    )
    # Newer reports mark their own columns with an underscore, and `country` is then the user's.
    bare = [] if "_trust" in table.columns else _METADATA
    own = [c for c in table.columns if names.plain(c) in bare or c.startswith("orig_")]
    return without(table, [column for column in own if column not in roles]), roles
