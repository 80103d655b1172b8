"""What every format of a sheet shares."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from crowdgain.tasks.expert.returned import OWN_COLUMNS, POOL, PROBABILITY

CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # XML cannot hold these
_IMAGE = r"(?i)^https?://\S+\.(?:jpe?g|png|gif|webp|bmp|svg)(?:\?\S*)?$"


@dataclass(frozen=True)
class Question:
    """What is asked of each item."""

    title: str
    classes: list[str]
    takes_sets: bool

    @property
    def options(self) -> list[str]:
        """A blank is a row that was not reached, so the empty set is an option of its own."""
        if self.takes_sets and "none of these" not in self.classes:
            return [*self.classes, "none of these"]
        return self.classes


class Written(NamedTuple):
    steps: list[str]  # to get the sheet filled in
    filled: str  # what the file is then called


class Shown(NamedTuple):
    """A column that a platform shows to its workers."""

    heading: str
    field: str
    is_image: bool


def as_text(sheet: pd.DataFrame) -> pd.DataFrame:
    return sheet.astype({column: "str" for column in sheet if column not in (PROBABILITY, POOL)})


def as_tasks(sheet: pd.DataFrame) -> tuple[pd.DataFrame, list[Shown]]:
    """For a platform, which asks for the label and knows the worker.

    Its form can name only fields that are identifiers, so the others are renamed.
    """
    tasks = as_text(sheet).drop(columns=["label", "worker"], errors="ignore").fillna("")
    columns = [column for column in tasks if column not in OWN_COLUMNS] or ["item"]
    shown = []
    for number, column in enumerate(columns):
        is_identifier = re.fullmatch(r"[A-Za-z]\w*", column, re.ASCII)
        field = column if is_identifier else f"input_{number}"
        shown.append(Shown(column, field, bool(tasks[column].str.contains(_IMAGE).all())))
    return tasks.rename(columns={each.heading: each.field for each in shown}), shown
