"""Read the accuracies that the user knows: by name, or from a table such as workers.csv."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_numbers, decimal_mark, without_guard
from crowdgain.tasks.ingest.tables.ids import required_ids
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
        where = tables[0].name
        known = pd.concat(_from_table(table, workers, opener) for table in tables)
    if known.index.has_duplicates:
        twice = known.index[known.index.duplicated()].unique()
        raise InputError(f"{where}: {quoted(twice)} have two accuracies; keep one for each")
    absent = known.index.difference(workers, sort=False)
    if len(absent):
        trouble = (
            f"{where}: {len(absent):,} of {len(known):,} sources have no votes here: "
            f"{quoted(absent, 4)}{suggestion(absent[0], workers)}"
        )
        if isinstance(source, Mapping) and len(absent) == len(known):
            raise InputError(f"{trouble}; the sources are {quoted(workers)}")
        opener.notes.warn(trouble)
    known = known.drop(absent)
    return None if known.empty else known


def _from_table(table: Table, workers: pd.Index, opener: Opener) -> pd.DataFrame:
    worker_column = names.find(table.columns, [*names.WORKER, "model", "name"])
    if not (worker_column and names.find(table.columns, ["accuracy", "checked_accuracy"])):
        raise InputError(
            f"{table.name}: known accuracies need the columns `worker` and `accuracy`, and it has "
            f"{quoted(table.columns)}"
        )
    listed = pd.Index(required_ids(table, [worker_column], "worker").astype("str"))
    listed = listed.where(listed.isin(workers), listed.map(without_guard))
    checked = _shares(table, "checked_accuracy")
    n_checked = _numbers(table, "n_checked").fillna(np.inf).where(checked.notna(), 0)
    estimated = _shares(table, "accuracy")
    n_estimated = pd.Series(np.inf, estimated.index)
    if "skill" in table.columns and "n_votes" in table.columns:  # a run wrote it
        n_estimated = 1 / (1 / _numbers(table, "n_votes") + 1 / _WORTH_OF_ESTIMATE)
    if "kind" in table.columns and "n_checked" not in table.columns:
        # Earlier releases gave a rule's agreement with its own votes as its accuracy.
        estimated = estimated.mask(table.frame["kind"] == "rule")
    is_checked = estimated.isna() | (n_checked >= n_estimated)
    known = pd.DataFrame({
        "accuracy": checked.where(is_checked, estimated),
        "n_measured": n_checked.where(is_checked, n_estimated),
    }).set_axis(listed)  # fmt: skip
    is_known = known["accuracy"].notna() & (known["n_measured"] > 0)
    if not is_known.all():
        opener.notes.warn(
            f"{table.name}: nothing measured the accuracy of {(~is_known).sum():,} sources, so it "
            f"stays unknown: {quoted(listed[~is_known], 4)}"
        )
    return known[is_known]


def _numbers(table: Table, name: str) -> pd.Series:
    """NaN where the cell is blank, or the column is missing."""
    column = names.find(table.columns, [name])
    if column is None:
        return pd.Series(np.nan, table.frame.index)
    cells = table.frame[column]
    texts = cells.astype("str")
    numbers, is_wrong = as_numbers(cells, decimal_mark(texts) or ",")
    if is_wrong.any():
        row = cells.index[is_wrong.argmax()]
        raise InputError(f"{table.place(row)}: {texts[row]!r} in {column!r} is no number")
    is_percent = texts.str.contains("%", na=False)
    return pd.Series(np.where(is_percent, numbers / 100, numbers), cells.index)


def _shares(table: Table, name: str) -> pd.Series:
    shares = _numbers(table, name)
    is_outside = (shares < 0) | (shares > 1)
    if is_outside.any():
        row = is_outside.idxmax()
        raise InputError(
            f"{table.place(row)}: the {name} {shares[row]:g} is not from 0 to 1; write 90% as 0.9"
        )
    return shares
