"""Read answers that are sets of classes, however they were joined, and settle their classes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from crowdgain.tasks.ingest.tables.cells import plain_width, renamed, whole_number
from crowdgain.tasks.ingest.tables.set_text import SEPARATORS, is_set_text, members_of, set_text
from crowdgain.tasks.ingest.votes.classes import folded, settle_classes
from crowdgain.tasks.notes import Notes, quoted

_NONE_WORDS = {folded(word) for word in ("none", "none of these", "none of the above")}
_MIN_TOGETHER = 3


def as_sets(
    labels: pd.Series,
    classes: Sequence[str],
    numbered: Sequence[str],
    abstain: Sequence[str],
    where: str,
    notes: Notes,
) -> pd.Series:
    """Each label as set text, or missing if it abstains. `numbered` names classes' numbers."""
    nothing, silent = _NONE_WORDS - set(map(folded, classes)), set(map(folded, abstain))
    counts = labels.value_counts()
    joined = {
        text: n
        for text, n in counts.items()
        if n and not is_set_text(text) and folded(text) not in silent
    }
    split = _splitter(joined, classes, where, notes)
    names = {} if any(map(str.isdigit, numbered)) else {str(n): c for n, c in enumerate(numbered)}

    def read(label: str) -> str:
        if folded(label) in silent:  # such as `not sure`, which a space must not split
            return ""
        parts = members_of(label) if is_set_text(label) else split(label)
        parts = [whole_number(plain_width(part.strip())) for part in parts if part.strip()]
        said = [part for part in parts if folded(part) not in silent]
        if parts and not said:
            return ""
        if words := [part for part in said if folded(part) in nothing]:
            notes.say(f"{where}: {words[0]!r} is read as no class at all; --classes can list it")
        return set_text(names.get(part, part) for part in said if part not in words)

    return renamed(labels, read)


def _splitter(
    counts: dict[str, int], classes: Sequence[str], where: str, notes: Notes
) -> Callable[[str], list[str]]:
    """A separator may be part of a class's name. With the classes listed, a space is one too."""
    whole = set(map(folded, classes))
    unknown = [text for text in counts if folded(text) not in whole]
    marks = (*SEPARATORS, " ") if classes else SEPARATORS
    mark = next((each for each in marks if any(each in text.strip("#") for text in unknown)), None)
    if mark is None:
        return lambda text: [text]
    notes.say(f"{where}: the classes of an answer are joined by {mark!r}")
    if not classes and mark == "," and (pairs := _never_apart(counts)):
        whole = set(map(folded, pairs))
        notes.warn(
            f"{where}: {quoted(pairs)} are read as one class each; --classes can say otherwise"
        )

    def split(text: str) -> list[str]:
        parts, found = text.split(mark), []
        while parts:
            sizes = range(len(parts), 1, -1)
            size = next((n for n in sizes if folded(mark.join(parts[:n])) in whole), 1)
            found.append(mark.join(parts[:size]))
            parts = parts[size:]
        return found

    return split


def _never_apart(counts: dict[str, int]) -> list[str]:
    """Names like `food, drink`, whose halves occur only side by side."""
    alone, together = Counter[str](), Counter[tuple[str, str]]()
    for text, n in counts.items():
        parts = re.split(r", ?", text)
        alone.update(dict.fromkeys(parts, n))
        together.update(dict.fromkeys(pairwise(parts), n))
    return [
        f"{a}, {b}" for (a, b), n in together.items() if _MIN_TOGETHER <= n == alone[a] == alone[b]
    ]


def with_rows_joined(rows: pd.DataFrame, key: list[str], where: str, notes: Notes) -> pd.DataFrame:
    """Where no row has two classes, the rows with one `key` are a set between them."""
    labels = rows["label"].astype("category").cat.remove_unused_categories()
    if any(len(members_of(each)) > 1 for each in labels.cat.categories):
        return rows
    if not rows.duplicated(key).any():
        return rows
    notes.say(f"{where}: it has a row for each class of an answer, and those rows are joined")
    joined = labels.astype("str").groupby([rows[c] for c in key], observed=True).transform("sum")
    return rows.assign(label=joined.astype("category")).drop_duplicates(key)


def settle_sets(
    labels: pd.Series, declared: Sequence[str], where: str, notes: Notes, n_votes: Any
) -> tuple[pd.Series, list[str]]:
    """The sets in one spelling and order, and the classes."""
    counts = Counter[str]()
    for label, n in zip(labels, n_votes, strict=True):
        counts.update(dict.fromkeys(members_of(label), n))
    classes = list(declared)
    if counts := +counts:
        members = pd.Series(pd.Categorical(list(counts)))
        classes = settle_classes(members, declared, where, notes, list(counts.values()))[1]
    return sets_spelled_like(labels, classes), classes


def sets_spelled_like(labels: pd.Series, classes: Sequence[str]) -> pd.Series:
    spelling = {folded(name): name for name in classes} | {name: name for name in classes}
    place = {name: number for number, name in enumerate(classes)}

    def spelled(label: str) -> str:
        members = {spelling.get(m) or spelling.get(folded(m), m) for m in members_of(label)}
        return set_text(sorted(members, key=lambda name: (place.get(name, len(place)), name)))

    return renamed(labels, spelled).cat.remove_unused_categories()
