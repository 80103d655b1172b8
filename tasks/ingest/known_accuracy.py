"""Read the accuracies that the user knows: by name, or from a table such as workers.csv."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.tables import Table, cells, ids, names
from crowdgain.tasks.notes import quoted, suggestion

# A run's `accuracy` rests on its own labels, so it is worth at most this many checked votes.
_WORTH_OF_ESTIMATE = 25


def read_known_accuracy(source: Any, workers: pd.Index, opener: Opener) -> pd.DataFrame | None:
    """By worker: `accuracy`, and `n_measured`, which is infinite where nobody said."""
    if isinstance(source, Mapping):
        where = "--known-accuracy"
        known = pd.DataFrame({"accuracy": pd.Series(source, dtype=float), "n_measured": np.inf})
    else:
        tables = [part.load() for part in opener.open(source, "known accuracy")]
        where, known = tables[0].name, pd.concat(_from_table(t, workers, opener) for t in tables)
    if len(twice := known.index[known.index.duplicated()].unique()):
        raise InputError(f"{where}: {quoted(twice)} have two accuracies; keep one for each")
    if len(absent := known.index.difference(workers, sort=False)):
        trouble = f"{where}: {len(absent):,} of {len(known):,} sources have no votes here: "
        trouble += f"{quoted(absent, 4)}{suggestion(absent[0], workers)}"
        if isinstance(source, Mapping) and len(absent) == len(known):
            raise InputError(f"{trouble}; the sources are {quoted(workers)}")
        opener.notes.warn(trouble)
    return known.drop(absent) if len(absent) < len(known) else None


def _from_table(table: Table, workers: pd.Index, opener: Opener) -> pd.DataFrame:
    worker_column = names.find(table.columns, [*names.WORKER, "model", "name"])
    if not (worker_column and names.find(table.columns, ["accuracy", "checked_accuracy"])):
        found = quoted(table.columns)
        raise table.error(f"known accuracies need the columns `worker` and `accuracy`, not {found}")
    listed = pd.Index(ids.required_ids(table, [worker_column], "worker"))
    listed = listed.where(listed.isin(workers), listed.map(cells.without_guard))
    checked, estimated = _numbers(table, "checked_accuracy"), _numbers(table, "accuracy")
    n_checked = _numbers(table, "n_checked").fillna(np.inf).where(checked.notna(), 0)
    n_estimated = np.inf
    if "skill" in table.columns and "n_votes" in table.columns:  # a run wrote it
        n_estimated = 1 / (1 / _numbers(table, "n_votes") + 1 / _WORTH_OF_ESTIMATE)
    if "kind" in table.columns and "n_checked" not in table.columns:
        # Earlier releases gave a rule's agreement with its own votes as its accuracy.
        estimated = estimated.mask(table.frame["kind"] == "rule")
    is_checked = estimated.isna() | (n_checked >= n_estimated)
    known = checked.where(is_checked, estimated).to_frame("accuracy")
    known = known.assign(n_measured=n_checked.where(is_checked, n_estimated)).set_axis(listed)
    is_known = known["accuracy"].notna() & (known["n_measured"] > 0)
    if not is_known.all():
        opener.notes.warn(
            f"{table.name}: nothing measured the accuracy of {(~is_known).sum():,} sources, so it "
            f"stays unknown: {quoted(listed[~is_known], 4)}"
        )
    return known[is_known]


def _numbers(table: Table, name: str) -> pd.Series:
    """NaN where the cell is blank, or the column is missing."""
    if (column := names.find(table.columns, [name])) is None:
        return pd.Series(np.nan, table.frame.index)
    texts = table.frame[column].astype("str")
    numbers, is_wrong = cells.as_numbers(texts, cells.decimal_mark(texts) or ",")
    table.refuse(is_wrong, "is no number", column)
    numbers = np.where(texts.str.contains("%", na=False), numbers / 100, numbers)
    if name.endswith("accuracy"):
        table.refuse((numbers < 0) | (numbers > 1), "is not from 0 to 1; write 90% as 0.9", column)
    return pd.Series(numbers, table.frame.index)
