"""Find the items' columns that give the answer away, and so would seem to confirm the votes.

One table often serves for items, truth and votes, or a copy of it does. So such a column is known
by its cells: a name alone could be the stars of a review in one file and a guess in the next.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.beside import workers_own_columns
from crowdgain.tasks.ingest.shapes.ballots import VoteTable
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import as_numbers, decimal_mark, is_nested, whole_number
from crowdgain.tasks.ingest.tables.nesting import first_cell, parsed
from crowdgain.tasks.ingest.votes.blocks import VoteFrames, votes_on
from crowdgain.tasks.ingest.votes.classes import folded

_MAX_ITEMS, _MAX_COLUMNS = 2000, 300
_MIN_EQUAL = 0.95  # of the cells under one name; a copy may have had a few corrected
_MIN_RENAMED = 20  # items on which a column of another name must equal the truth
_MIN_DERIVED = 8  # items on which a column must equal a statistic of the votes


class AnswerColumns(NamedTuple):
    """Some columns of a table, as they stand in it."""

    role: str  # what they were read as: `truth`, `gold` or `votes`
    ids: pd.Series  # the item of each row
    cells: pd.DataFrame

    def are_in(self, cells: pd.Series, origin: str) -> bool:
        """Whether `cells`, which are by item, repeat the column `origin`."""
        own = _texts(cells)
        wanted = self.ids.isin(own.index).to_numpy()
        theirs = _texts(self.cells[origin][wanted].set_axis(self.ids[wanted]))
        own = own[own.index.isin(theirs.index)]
        n_equal = sum(map(set(theirs.items()).__contains__, own.items()))
        if _name(str(cells.name)) == _name(origin):
            return n_equal > 0 and n_equal >= _MIN_EQUAL * len(own)
        return n_equal == len(own) >= _MIN_RENAMED and own.nunique() > 1


def vote_columns(sample: VoteTable, items: Items, data: DataSettings) -> Iterator[AnswerColumns]:
    """Also each worker's votes under that worker's name, for a table that was melted."""
    answers = sample.taken.drop(columns=list(sample.reading.item), errors="ignore")
    yield AnswerColumns("votes", sample.ids, answers)
    yield AnswerColumns("votes", sample.ids, sample.rest.frame[workers_own_columns(sample, data)])
    for worker in sample.votes["worker"].cat.categories.intersection(items.columns):
        own = sample.votes[sample.votes["worker"] == worker]
        yield AnswerColumns("votes", sample.ids.iloc[own["row"]], own["label"].to_frame(worker))


def refuse_truth_as_worker(
    samples: Sequence[VoteTable], truth: Sequence[AnswerColumns], context: Context
) -> None:
    """Where --sources has named it as a worker, it only warns."""
    for sample, read in product(samples, truth):
        for name in read.cells.columns.intersection(sample.reading.sources):
            if read.are_in(sample.taken[name].set_axis(sample.ids), name):
                trouble = (
                    f"{name!r} is read both as votes and as the truth, which flatters the scores"
                )
                if not context.data.columns.sources:
                    raise InputError(
                        f"{trouble}; name it with --truth-column, so that it is no worker"
                    )
                context.notes.warn(trouble)


def mark_answers(items: Items, answers: Sequence[AnswerColumns]) -> Items:
    """Under another name only the truth is looked for. A good feature may well equal some votes."""
    head = items.sample().frame.iloc[:200]
    roles: dict[str, str] = {}
    for read in answers:
        by_name = {_name(origin): origin for origin in read.cells}
        origins = {column: by_name[_name(column)] for column in head if _name(column) in by_name}
        if read.role == "truth" and len(by_name) == 1:
            labels = set(_texts(read.cells.iloc[:_MAX_ITEMS, 0]))
            alike = [column for column in head if _texts(head[column]).isin(labels).mean() > 0.5]
            origins |= dict.fromkeys(alike, read.cells.columns[0])
        if origins:
            cells = items.take(pd.Index(read.ids.unique()[:_MAX_ITEMS]), list(origins))
            roles |= {c: read.role for c in origins if read.are_in(cells[c], origins[c])}
    return replace(items, answers=roles)


def derived_columns(items: Items, all_votes: VoteFrames) -> list[str]:
    """The items' columns that equal the votes' majority, or a count, share, sum or mean of them."""
    batch = next(items.parts[0].batches(_MAX_ITEMS))
    is_inside = items.rows < len(batch)
    votes = votes_on(all_votes, items.ids[is_inside])
    if votes["item"].nunique() < _MIN_DERIVED or votes["label"].nunique() > 200:
        return []
    mass = votes.get("probability", pd.Series(1.0, votes.index))
    counts = mass.groupby([votes["item"].astype("str"), votes["label"].astype("str")]).sum()
    counts = counts.unstack(fill_value=0)
    n, most = counts.sum(axis=1), counts.max(axis=1)
    if (n < 2).mean() > 0.5:  # a column that equals the only vote may simply be a good feature
        return []
    statistics = [n, most, most / n, *(counts[c] for c in counts), *(counts[c] / n for c in counts)]
    if not np.isnan(values := as_numbers(counts.columns.to_series(), ".")[0]).any():
        statistics += [counts @ values, counts @ values / n]
    table = np.array([each for each in statistics if each.nunique() > 1], float).reshape(-1, len(n))
    majority = counts.idxmax(axis=1)[counts.eq(most, axis=0).sum(axis=1) == 1].map(folded)
    frame = batch.frame.iloc[items.rows[is_inside]].set_axis(items.ids[is_inside]).loc[n.index]

    def is_derived(cells: pd.Series) -> bool:
        cells = cells if cells.dtype.kind in "iufb" else cells.astype("str")
        numbers = as_numbers(cells, decimal_mark(cells.astype("str")) or ".")[0]
        is_equal = (np.abs(table - numbers) < 0.0051) | (np.abs(100 * table - numbers) < 0.51)
        labels = cells[majority.index].astype("str").fillna("")
        is_told = len(majority) >= _MIN_DERIVED and 1 < majority.nunique() <= labels.nunique() < 400
        return is_equal.all(1).any() or (is_told and (labels.map(folded) == majority).all())

    columns = [column for column in items.columns if column in frame][:_MAX_COLUMNS]
    return [c for c in columns if not is_nested(first_cell(frame[c])) and is_derived(frame[c])]


def _name(column: str) -> str:
    return names.plain(names.without_prefix(column))


def _texts(cells: pd.Series) -> pd.Series:
    """Without blanks, and spelled alike whichever kind of file they come from."""
    cells = cells.dropna().astype(object)
    cells = cells.map(parsed) if is_nested(first_cell(cells)) else cells
    texts = cells.map(lambda cell: whole_number(str(cell).strip()).casefold())
    return texts[texts != ""]
