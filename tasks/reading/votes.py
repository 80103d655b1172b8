"""Recognise each table's shape, and gather the votes of all into one tidy frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, Config
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.reading import names
from crowdgain.tasks.reading.cells import as_text
from crowdgain.tasks.reading.classes import by_number, named, without_labels
from crowdgain.tasks.reading.forecasts import forecast_columns
from crowdgain.tasks.reading.found import Found
from crowdgain.tasks.reading.long import read_long
from crowdgain.tasks.reading.nested import annotations_column, read_nested
from crowdgain.tasks.reading.table import Part, Table
from crowdgain.tasks.reading.wide import read_wide


def find_votes(parts: Sequence[Part], config: Config, notes: Notes) -> list[Found]:
    """Each part's votes, with abstentions dropped and class numbers named."""
    results, first = [], 0
    for part in parts:
        table = part.load()
        found = _recognise(table, config, first, notes)
        first += len(table)
        abstain = found.abstain if config.read.abstain is None else config.read.abstain
        labels = without_labels(found.votes["label"], abstain)
        labels = (
            by_number(labels, found.class_names)
            if found.class_names
            else named(labels, config.classes)
        )
        votes = found.votes.assign(label=labels)
        if labels.hasnans:
            votes = votes[labels.notna().to_numpy()]
        dropped = len(labels) - len(votes)
        ending = f"; {dropped:,} blanks or abstentions are no votes" if dropped else ""
        notes.say(f"{table.name}: {found.shape}{ending}")
        results.append(replace(found, votes=votes))
    return results


def _recognise(table: Table, config: Config, first: int, notes: Notes) -> Found:
    columns = config.columns
    if not columns.sources and (column := annotations_column(table, columns)):
        return read_nested(table, column, columns, first, notes)
    if columns.sources or not _looks_long(table, columns):
        quiet = Notes() if config.read.abstain is not None else notes
        if found := read_wide(table, columns, first, quiet):
            return found
    return read_long(table, columns, config.classes, notes)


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


def joined(columns: Sequence[pd.Series]) -> pd.Series:
    """Categoricals end to end."""
    if len(columns) == 1:
        return columns[0].reset_index(drop=True)
    return pd.Series(union_categoricals([column.array for column in columns]))


def gather(frames: Sequence[pd.DataFrame], where: str, notes: Notes) -> pd.DataFrame:
    """One frame. Where a worker voted on an item more than once, the last vote stands."""
    votes = pd.DataFrame({c: joined([f[c] for f in frames]) for c in ("item", "worker", "label")})
    if votes.empty:
        raise InputError(f"{where}: there are no votes: every label is blank or an abstention")
    key = votes["item"].cat.codes.to_numpy(np.int64) * len(votes["worker"].cat.categories)
    key += votes["worker"].cat.codes.to_numpy()
    if any("probability" in frame for frame in frames):
        mass = np.concatenate([f.get("probability", np.ones(len(f))) for f in frames])
        if not ((mass >= 0) & (mass <= 1)).all():
            raise InputError(f"{where}: the column 'probability' has values outside 0 to 1")
        votes["probability"] = mass
        # A ballot ends where its probabilities reach 1.
        ballot = np.floor(pd.Series(mass).groupby(key).cumsum() - mass / 2 - 1e-6).clip(lower=0)
        stale = (ballot < ballot.groupby(key).transform("max")).to_numpy()
        repeats = round(float(mass[stale].sum()))
    else:
        ordered = np.sort(key)
        repeats = int((ordered[1:] == ordered[:-1]).sum())
        stale = pd.Index(key).duplicated(keep="last") if repeats else np.zeros(len(key), bool)
    if repeats:
        notes.warn(
            f"{repeats:,} repeated votes by one worker on one item were dropped; the last stands"
        )
        votes = votes[~stale].reset_index(drop=True)
    return votes
