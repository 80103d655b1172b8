"""Read the files of votes a batch at a time, as rows of `item`, `worker` and `label`.

A row without a label only names an item. The same code reads a job of any size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.context import BLANKS, Context
from crowdgain.tasks.ingest.files.parquet import ParquetFile
from crowdgain.tasks.ingest.items import beside
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.shapes import carry_out
from crowdgain.tasks.ingest.shapes.ballots import VoteTable, count_votes
from crowdgain.tasks.ingest.tables import BATCH_CELLS, Part, Table, cells, ids
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import Notes


class Piece(NamedTuple):
    """A file, or some of its row groups, with all that another process needs to read it."""

    part: Part
    reading: Reading
    export: Export | None
    number: int  # of the file among its source's
    n_before: int  # the rows of earlier files, if rows are numbered
    n_votes: int  # roughly
    kept: Sequence[str] = ()  # the columns that may describe the items
    renamed: pd.Series | None = None  # the item of each row number

    def tables(self, context: Context) -> Iterator[VoteTable]:
        size = BATCH_CELLS // max(2, len(self.part.columns)) + 1
        is_whole = context.kind.takes_sets  # the rows of one answer must stay together
        for batch in self.part.batches(self.part.max_rows if is_whole else size, context.notes):
            batch = replace(batch, number=self.number)
            yield carry_out(batch, self.reading, context, self.export, self.n_before)


@dataclass
class Tally:
    """What reading showed, besides the rows."""

    notes: Notes = field(default_factory=Notes)
    labels: set[str] = field(default_factory=set)
    workers: set[tuple[str | None, str]] = field(default_factory=set)  # with their file's format
    beside: list[tuple[pd.Series, Table]] = field(default_factory=list)  # ids, and kept columns

    def add(self, other: "Tally") -> None:
        self.notes.add(other.notes)
        self.labels |= other.labels
        self.workers |= other.workers
        self.beside += other.beside


def pieces_of(sources: Sequence[Source], max_votes: int) -> Iterator[list[Piece]]:
    """Those of each source. Rows without ids are numbered on from file to file."""
    n_numbered = 0
    for source in sources:
        reading, sample = source.reading, source.sample
        is_counted = ids.is_numbered(reading.item or reading.worker) and sample.workers is None
        sizes = [len(part) if is_counted else 0 for part in source.parts]
        *starts, n_numbered = accumulate(sizes, initial=n_numbered)
        a_row = max(1, len(sample.votes) / len(sample.ids))
        yield [
            Piece(own, reading, source.export, number, start, round(own.max_rows * a_row))
            for number, (part, start) in enumerate(zip(source.parts, starts, strict=True))
            for own in (part.split(max_votes / a_row) if isinstance(part, ParquetFile) else [part])
        ]


def read_rows(pieces: Sequence[Piece], context: Context, tally: Tally) -> Iterator[pd.DataFrame]:
    context = replace(context, notes=tally.notes)
    for piece, found in ((each, table) for each in pieces for table in each.tables(context)):
        items, votes = found.ids, _parse(found, context)
        if piece.renamed is not None:
            items = piece.renamed.take(cells.places(pd.Index(items), piece.renamed.index))
        if piece.kept:
            tally.beside.append(beside.distinct_rows(found, items, piece.kept))
        tally.labels.update(votes["label"].cat.categories.tolist())
        workers = votes["worker"].cat.categories.tolist()
        tally.workers.update((piece.reading.format, name) for name in workers)
        rows, votes = votes["row"].to_numpy(), votes.drop(columns="row").reset_index(drop=True)
        if np.array_equal(rows, np.arange(len(items))):
            yield votes.assign(item=items.array)
        else:
            rows = np.append(rows, np.flatnonzero(np.bincount(rows, minlength=len(items)) == 0))
            order = rows.argsort(kind="stable")
            yield votes.reindex(order).assign(item=items.array.take(rows[order]))


def _parse(found: VoteTable, context: Context) -> pd.DataFrame:
    """Without abstentions, with numbers named, and with the rows of one answer joined."""
    kind, notes, where = context.kind, context.notes, found.rest.name
    listed, own_names = context.data.classes, found.class_names
    known = Vocabulary(listed or own_names, found.reading.abstain or (), listed, own_names)
    votes = found.votes.assign(label=kind.parse(found.votes["label"], known, where, notes))
    votes = votes[votes["label"].notna().to_numpy()] if votes["label"].hasnans else votes
    notes.votes.read += count_votes(votes)
    context.count_dropped(BLANKS, count_votes(found.votes) - count_votes(votes))
    if not kind.takes_sets:
        return votes
    items = found.ids.array.take(votes["row"].to_numpy())
    joined = kind.one_row_each(votes.assign(item=items), ["item", "worker"], where, notes)
    notes.votes.dropped["rows that add a class to another vote"] += len(votes) - len(joined)
    return joined
