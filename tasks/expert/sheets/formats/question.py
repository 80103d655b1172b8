"""What every format of a sheet shares."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from crowdgain.tasks.expert.images import Images
from crowdgain.tasks.expert.returned import POOL, PROBABILITY

# All that XML cannot hold.
CONTROL = re.compile(r"[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Prompt:
    """What is asked of each item."""

    title: str
    classes: list[str]
    takes_sets: bool
    images: Images

    @property
    def options(self) -> list[str]:
        """A blank is a row that was not reached, so the empty set is an option of its own."""
        if self.takes_sets and "none of these" not in self.classes:
            return [*self.classes, "none of these"]
        return self.classes


class Written(NamedTuple):
    steps: list[str]  # to get the sheet filled in
    filled: str  # what the file is then called
    warnings: list[str]


def as_text(sheet: pd.DataFrame) -> pd.DataFrame:
    return sheet.astype({column: "str" for column in sheet if column not in (PROBABILITY, POOL)})
