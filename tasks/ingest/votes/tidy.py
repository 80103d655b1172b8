"""Gather the votes of all tables into one frame, with one vote a worker and one name a class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.tables.categoricals import has_repeats, joined
from crowdgain.tasks.ingest.votes import VoteTable, count_votes
from crowdgain.tasks.ingest.votes.classes import settle_classes, without_labels
from crowdgain.tasks.ingest.votes.free_text import with_free_text_mapped
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted


def declared_classes(found: Sequence[VoteTable], data: DataSettings) -> list[str]:
    return data.classes or next((each.class_names for each in found if each.class_names), [])


def tidy_votes(
    frames: Sequence[pd.DataFrame], found: Sequence[VoteTable], data: DataSettings, notes: Notes
) -> tuple[pd.DataFrame, list[str]]:
    """The votes of all frames with their labels in one spelling, and the classes."""
    where = found[0].rest.name if found else "labeling functions"
    votes, declared = _gather(frames, where, notes), declared_classes(found, data)
    kind = kind_of(data)
    if "probability" in votes or kind.takes_sets:  # neither is ever free text
        votes["label"], classes = kind.settle_classes(votes["label"], declared, where, notes)
    else:
        votes["label"], classes = settle_labels(votes["label"], found, data, notes)
    if votes["label"].hasnans:
        votes = votes.dropna().reset_index(drop=True)
    notes.account_for_votes(count_votes(votes))
    return votes, classes


def settle_labels(
    labels: pd.Series,
    found: Sequence[VoteTable],
    data: DataSettings,
    notes: Notes,
    n_votes: Any = None,
) -> tuple[pd.Series, list[str]]:
    """Each label as its class, or missing if it names none. A row stands for `n_votes`, or one."""
    where = found[0].rest.name if found else "labeling functions"
    declared, is_free_text = declared_classes(found, data), any(f.is_free_text for f in found)
    labels = with_free_text_mapped(labels, declared, is_free_text, notes, n_votes)
    labels = without_labels(labels, [*(data.read.abstain or []), *data.strays])
    unnamed = labels.isna().to_numpy()
    if unnamed.all():
        raise InputError(f"{where}: no answer names one of the classes {quoted(declared)}")
    n_unnamed = unnamed.sum() if n_votes is None else n_votes[unnamed].sum()
    notes.votes.dropped["answers that name no class"] += int(n_unnamed)
    return settle_classes(labels, declared, where, notes, n_votes)


def no_votes() -> pd.DataFrame:
    return pd.DataFrame(columns=["item", "worker", "label"], dtype="str").astype("category")


def _gather(frames: Sequence[pd.DataFrame], where: str, notes: Notes) -> pd.DataFrame:
    """One frame. Where a worker voted on an item more than once, the last vote stands."""
    votes = pd.DataFrame({c: joined([f[c] for f in frames]) for c in ("item", "worker", "label")})
    if votes.empty:
        raise all_blank(where)
    item, worker = (votes[column].cat.codes.to_numpy() for column in ("item", "worker"))
    is_soft = any("probability" in frame for frame in frames)
    if not (is_soft or has_repeats(item, worker)):
        return votes
    key = item.astype(np.int64) << 32 | worker
    if is_soft:
        mass = np.concatenate([f.get("probability", np.ones(len(f))) for f in frames])
        if not ((mass >= 0) & (mass <= 1)).all():
            raise InputError(f"{where}: the column 'probability' has values outside 0 to 1")
        votes["probability"] = mass
        # A ballot ends where its probabilities reach 1.
        ballot = np.floor(pd.Series(mass).groupby(key).cumsum() - mass / 2 - 1e-6).clip(lower=0)
        stale = (ballot < ballot.groupby(key).transform("max")).to_numpy()
        repeats = round(float(mass[stale].sum()))
    else:
        stale = pd.Index(key).duplicated(keep="last")
        repeats = int(stale.sum())
    if repeats:
        warn_of_repeats(repeats, len(votes), notes)
        votes = votes[~stale].reset_index(drop=True)
    return votes


def all_blank(where: str) -> InputError:
    return InputError(f"{where}: there are no votes: every label is blank or an abstention")


def warn_of_repeats(repeats: int, n_votes: int, notes: Notes) -> None:
    notes.votes.dropped["repeated votes"] += repeats
    notes.warn(
        f"{repeats:,} repeated votes by one worker on one item were dropped; the last stands"
        + ". If they are one answer with several classes, use --task multilabel"
        * (10 * repeats > n_votes)
    )
