"""What a platform's file is turned into: a row for each time that a worker saw an item."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables import Table


class Record(NamedTuple):
    row: Any  # in the table
    item: Any
    worker: Any = None
    answers: Mapping[Any, Any] = {}  # by question; empty for an item that nobody has answered
    inputs: Mapping[str, Any] = {}


class Answers(NamedTuple):
    """The frames and series share an index, which holds the table's row of each."""

    ids: Sequence[pd.Series | pd.DataFrame | None]  # the platform's own, the usual one first
    workers: pd.Series | None  # None where the file is one worker's
    questions: pd.DataFrame  # the only columns that can be votes
    # What the requester uploaded. If the export does not mark that, it is among the questions.
    inputs: pd.DataFrame | None
    task: pd.Series | None = None  # what else tells one item from another. It is no feature.
    wording: Mapping[str, str] = {}  # of the questions

    @classmethod
    def of(cls, records: Iterable[Record], item: str | None, worker: str | None) -> Self:
        """`item` and `worker` are the platform's names for those fields."""
        rows, ids, workers, answers, inputs = list(zip(*records, strict=True)) or [()] * 5
        index = pd.Index(rows)
        return cls(
            [pd.Series(ids, index, object, name=item) if item else None],
            pd.Series(workers, index, object, name=worker) if worker else None,
            pd.DataFrame(list(answers), index, dtype=object),
            pd.DataFrame(list(inputs), index, dtype=object),
        )


class Platform(NamedTuple):
    title: str
    matches: Callable[[Table], object]
    answers: Callable[[Table, Context], Answers]
    files: tuple[str, ...] = ()  # the patterns of its vote files, in a folder that has others too
    # Each install counts its ids and workers from 1, so two files may mean different ones by them.
    is_local: bool = False
    keeps_ids: bool = False  # even where the requester has ids of their own
    is_free_text: bool = False
    is_survey: bool = False  # it has a column for each item, which --sources can name


def prefixed(table: Table, prefix: str) -> pd.DataFrame:
    """The columns that start with `prefix`, in any letter case, without it."""
    own = [column for column in table.columns if column.lower().startswith(prefix)]
    return table.frame[own].rename(columns=lambda column: column[len(prefix) :])


def drop_rows(
    table: Table, status: pd.Series | None, values: Collection[str], what: str, context: Context
) -> Table:
    """Drop the rows whose status is one of `values`, and say how many."""
    if status is None:
        return table
    drop = status.astype("str").str.strip().str.lower().isin(values).to_numpy()
    context.count_dropped(what, int(drop.sum()))
    return table.where(~drop)
