"""A set of classes as one text, so that it can stand wherever a label does."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_MARK = "\ue000"  # goes before each member. It is for private use, so no class has it.
NONE = _MARK
SEPARATORS = ("|", ";", "\n", ",", "#")  # with which people join classes


def set_text(members: Iterable[object]) -> str:
    return _MARK + _MARK.join(map(str, members))


def is_set_text(label: str) -> bool:
    return label.startswith(_MARK)


def members_of(label: str) -> list[str]:
    return [member for member in label.split(_MARK) if member]


def shown(label: str) -> str:
    """For a person to read. A plain label stays as it is."""
    return ("|".join(members_of(label)) or "none") if is_set_text(label) else label


def sets_in_words(masks: ArrayLike, classes: pd.Index) -> pd.Index:
    """Such as `cat|dog` for each row of an (n_rows, n_classes) mask."""
    sets, codes = np.unique(np.asarray(masks), axis=0, return_inverse=True)
    return pd.Index([shown(set_text(classes[each])) for each in sets], dtype="str")[codes.ravel()]


def membership(labels: pd.Index, classes: Sequence[str]) -> NDArray[np.bool_]:
    """A row for each set and a column for each class, and a last column for any other member."""
    place = {name: number for number, name in enumerate(classes)}
    table = np.zeros((len(labels), len(classes) + 1), bool)
    for row, label in zip(table, labels, strict=True):
        row[[place.get(member, -1) for member in members_of(label)]] = True
    return table


def all_members(labels: Iterable[str] | None) -> set[str]:
    """Of set texts or of plain labels."""
    return set().union(*map(members_of, set(() if labels is None else labels)))
