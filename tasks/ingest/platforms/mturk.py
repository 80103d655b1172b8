"""Mechanical Turk's batch results."""

from __future__ import annotations

from dataclasses import replace

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.found import Roles, without_rows
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.notes import Notes, quoted

NAME = "Mechanical Turk results"


def matches(table: Table) -> bool:
    return any(column.lower().startswith("answer.") for column in table.columns)


def prepare(table: Table, roles: Roles, columns: Columns, notes: Notes) -> tuple[Table, Roles]:
    _, worker, label = roles
    status = names.find(table.columns, ["assignment_status"])
    table = without_rows(table, status, "rejected", "rejected assignments", notes)
    inputs = {c: c[len("input.") :] for c in table.columns if c.lower().startswith("input.")}
    answers = [column for column in table.columns if column.lower().startswith("answer.")]
    if label is None and len(answers) > 1:
        raise InputError(
            f"{table.name}: several answers, {quoted(answers)}; choose with --label-column"
        )
    label = label or answers[0]
    item = item_column(table, columns)
    kept = list(dict.fromkeys(c for c in (item, worker, label, *inputs) if c is not None))
    plain = {
        c: name for c, name in inputs.items() if c not in (item, worker, label) and name not in kept
    }
    return replace(table, frame=table.frame[kept].rename(columns=plain)), Roles(item, worker, label)


def item_column(table: Table, columns: Columns) -> str | None:
    """The requester's own id where there is one, since a HIT id is new in every batch."""
    if columns.item:
        return names.given(table.columns, columns.item, table.name)
    inputs = [
        c for c in table.columns if c.lower().startswith("input.") and not names.is_truth(c[6:])
    ]
    own = names.find(inputs, [f"input_{name}" for name in names.ITEM])
    return own or names.find(table.columns, ["hit_id"]) or (inputs[0] if len(inputs) == 1 else None)
