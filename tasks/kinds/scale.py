"""The order of ratings, and the value of each."""

import re
from collections.abc import Sequence
from itertools import pairwise

from crowdgain.models.errors import InputError
from crowdgain.tasks.notes import Notes, quoted

_NUMBER = re.compile(r"([+-]?\d*[.,]?\d+)(?:$|\s|[:=)/]|\.\s)")  # alone, or as in `4 stars`


def number_in(label: str) -> float | None:
    found = _NUMBER.match(label.replace("\u2212", "-"))
    return float(found[1].replace(",", ".")) if found else None


def numbers_of(classes: Sequence[str]) -> list[float] | None:
    """If each class starts with a number of its own."""
    numbers = [number for name in classes if (number := number_in(name)) is not None]
    return numbers if len(set(numbers)) == len(classes) else None


def settle_scale(
    classes: list[str], declared: bool, where: str, notes: Notes
) -> tuple[list[str], list[float]]:
    """The classes from lowest to highest, and their values."""
    numbers = numbers_of(classes)
    if numbers and declared:  # a list from best to worst is the same scale
        steps = {a < b for a, b in pairwise(numbers)}
        numbers = numbers if len(steps) == 1 else None
    if numbers:
        ordered = sorted(zip(numbers, classes, strict=True))
        notes.say(
            f"a scale of {len(classes)} ratings, from {ordered[0][1]!r} to {ordered[-1][1]!r}"
        )
        return [name for _, name in ordered], [number for number, _ in ordered]
    if not declared:
        odd = [name for name in classes if number_in(name) is None] or classes
        raise InputError(
            f"{where}: the ratings {quoted(odd)} have no order of their own; list all the ratings "
            "from lowest to highest with --classes, and drop any other answer with --abstain"
        )
    notes.say(f"a scale on which {classes[0]!r} scores 0 and {classes[-1]!r} {len(classes) - 1}")
    return classes, [float(place) for place in range(len(classes))]
