"""Notice votes that were read as one class each, but look like ratings or sets."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.ingest.tables.set_text import SEPARATORS
from crowdgain.tasks.kinds.scale import numbers_of
from crowdgain.tasks.notes import Notes

_MAX_VOTES = 50_000
_DEGREE = re.compile(r"(?i)(strongly|very|somewhat|slightly|extremely|highly|mostly)[ _-](.+)")
_NEAR = 0.9  # disagreements on a scale are at most this far apart, as a share of what chance gives


def hint_at_task(votes: pd.DataFrame, classes: Sequence[str], listed: bool, notes: Notes) -> None:
    """`listed` says whether the order of the classes is the user's."""
    if hint_at_sets(classes, notes):
        return
    if sum(bool(_DEGREE.match(name)) for name in classes) > 1:
        notes.warn(
            "the classes look like a scale; if they are, use --task ordinal, and list them in "
            "order with --classes"
        )
    elif len(classes) > 2 and "probability" not in votes:
        values = numbers_of(classes) or (range(len(classes)) if listed else None)
        if values and _misses_are_near(votes.iloc[:_MAX_VOTES], classes, np.array(values)):
            notes.warn(
                "the votes look like ratings on a scale, since those that differ are mostly near "
                "each other; if they are, use --task ordinal"
            )


def hint_at_sets(classes: Sequence[str], notes: Notes) -> bool:
    known = set(classes)
    joined = next((name for name in classes if _is_joined(name, known)), None)
    if joined:
        notes.warn(
            f"votes such as {joined!r} look like sets of classes; if an item can have several, "
            "use --task multilabel"
        )
    return bool(joined)


def _is_joined(name: str, known: set[str]) -> bool:
    """Whether it ends in another class. A taxonomy's path starts with one, and 1,5 is a number."""
    tails = (name.rpartition(mark)[2].strip() for mark in SEPARATORS if mark in name)
    return not re.fullmatch(r"\d+,\d+", name) and any(tail in known for tail in tails)


def _misses_are_near(votes: pd.DataFrame, classes: Sequence[str], values: np.ndarray) -> bool:
    item = votes["item"].cat.codes.to_numpy()
    order = item.argsort(kind="stable")
    item, said = item[order], values[positions(votes["label"], pd.Index(classes))][order]
    differ = (item[1:] == item[:-1]) & (said[1:] != said[:-1])
    if not (item[1:] == item[:-1]).any():  # nothing to compare, but stars count from one
        return len(values) >= 5 and sorted(values) == list(range(1, len(values) + 1))
    gaps = np.abs(said[1:] - said[:-1])[differ]
    shares = (said[:, None] == values).mean(0) if len(values) < 200 else np.ones(len(values))
    chance, apart = np.outer(shares, shares), np.abs(values[:, None] - values)
    if len(gaps) < 5:
        return False
    expected = (chance * apart).sum() / (chance * (apart > 0)).sum()
    return bool(gaps.mean() + 2 * gaps.std() / len(gaps) ** 0.5 < _NEAR * expected)
