"""What a shape finds in a table, and the votes that this gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.types import Types

# A worker whose name ends so gets a number in its place, once the item's votes are together.
UNNAMED = "\ue001"


class AnswerCells(NamedTuple):
    """Each answer as the table has it, in the order of the items."""

    rows: NDArray[np.int64]  # the position of its item's row
    workers: pd.Series | None  # None if they are anonymous
    answers: pd.Series
    has_blanks: bool | None = None  # None unless it has a cell for every source, which may abstain
    forecasts: Table | None = None  # with a row for each, if they are probabilities


@dataclass(frozen=True)
class VoteTable:
    reading: Reading
    # The position in `ids` as `row`, which never falls; categorical `worker` and `label`, which is
    # missing where blank; and perhaps `probability`, or an `occasion`, without which a worker has
    # one vote on an item.
    votes: pd.DataFrame
    ids: pd.Series  # the item of each row of `rest`
    rest: Table  # the columns that are not votes, and may be features
    taken: pd.DataFrame  # the others
    types: Types
    has_blanks: bool | None
    class_names: list[str]  # for labels that are numbers
    class_order: list[str]  # of the columns of probabilities
    workers: NDArray[Any] | None  # a number for each row of `rest`, where a row is one vote
    content: pd.DataFrame | None  # what a platform showed in each row of `rest`


def count_votes(votes: pd.DataFrame) -> int:
    """A vote that gives probabilities has a row for each class, and counts once."""
    return round(votes["probability"].sum()) if "probability" in votes else len(votes)
