"""Annotation platforms' tables, a file each."""

from __future__ import annotations

from typing import Protocol

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.found import Roles
from crowdgain.tasks.ingest.platforms import crowdflower, label_studio, mturk
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes


class Platform(Protocol):
    NAME: str

    def matches(self, table: Table) -> bool:
        """Whether the table has this platform's signature."""

    def prepare(
        self, table: Table, roles: Roles, columns: Columns, notes: Notes
    ) -> tuple[Table, Roles]:
        """The table without the platform's bookkeeping, and the roles that it knows better."""


PLATFORMS: list[Platform] = [mturk, crowdflower, label_studio]
