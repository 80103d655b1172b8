"""Toloka's results of a pool."""

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, drop_rows, prefixed
from crowdgain.tasks.ingest.tables import Table, cells

_UNFINISHED = {"rejected", "skipped", "expired", "active"}


def _matches(table: Table) -> object:
    return prefixed(table, "output:").shape[1] and prefixed(table, "input:").shape[1]


def _answers(table: Table, context: Context) -> Answers:
    status = table.find("assignment_status")
    table = drop_rows(table, status, _UNFINISHED, "rejected or unfinished assignments", context)
    inputs = prefixed(table, "input:")
    # A task's id is new in every pool, so it is used only where no one input names the item.
    is_named = inputs.shape[1] == 1 and not cells.is_blank(inputs.iloc[:, 0]).any()
    ids = [] if is_named else [table.find("assignment_task_id")]
    control = prefixed(table, "golden:").add_prefix("gold_")
    workers = table.find("assignment_worker_id", "assignment_user_id")
    return Answers(ids, workers, prefixed(table, "output:"), pd.concat([inputs, control], axis=1))


PLATFORM = Platform("Toloka results", _matches, _answers)
