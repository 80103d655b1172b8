"""Gather the votes of all tables into one tidy frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.classes import by_number, named, settle_classes, without_labels
from crowdgain.tasks.ingest.found import Found
from crowdgain.tasks.ingest.shapes import recognise
from crowdgain.tasks.ingest.table import Part
from crowdgain.tasks.notes import Notes


def find_votes(parts: Sequence[Part], data: DataSettings, notes: Notes) -> list[Found]:
    """Each part's votes, with abstentions dropped and class numbers named."""
    results, first = [], 0
    for part in parts:
        table = part.load()
        found = recognise(table, data, first, notes)
        first += len(table)
        abstain = found.abstain if data.read.abstain is None else data.read.abstain
        labels = without_labels(found.votes["label"], abstain)
        labels = (
            by_number(labels, found.class_names)
            if found.class_names
            else named(labels, data.classes)
        )
        votes = found.votes.assign(label=labels)
        if labels.hasnans:
            votes = votes[labels.notna().to_numpy()]
        dropped = len(labels) - len(votes)
        ending = f"; {dropped:,} blanks or abstentions are no votes" if dropped else ""
        notes.say(f"{table.name}: {found.shape}{ending}")
        results.append(replace(found, votes=votes))
    return results


def joined(columns: Sequence[pd.Series]) -> pd.Series:
    """Categoricals end to end."""
    if len(columns) == 1:
        return columns[0].reset_index(drop=True)
    return pd.Series(union_categoricals([column.array for column in columns]))


def tidy_votes(
    frames: Sequence[pd.DataFrame], declared: Sequence[str], where: str, notes: Notes
) -> tuple[pd.DataFrame, list[str]]:
    """The votes of all frames with their labels in one spelling, and the classes."""
    votes = _gather(frames, where, notes)
    votes["label"], classes = settle_classes(votes["label"], declared, where, notes)
    return votes, classes


def no_votes() -> pd.DataFrame:
    return pd.DataFrame(columns=["item", "worker", "label"], dtype="str").astype("category")


def _gather(frames: Sequence[pd.DataFrame], where: str, notes: Notes) -> pd.DataFrame:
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
