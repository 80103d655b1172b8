"""Read pieces of files. Each call of `read_pieces` or `cells_of` is one task of a store."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence, Sized
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.blocks import NeedsMemory
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.shapes import carry_out
from crowdgain.tasks.ingest.tables.categoricals import label_counts
from crowdgain.tasks.ingest.tables.fields import columns_with
from crowdgain.tasks.ingest.tables.ids import were_retyped
from crowdgain.tasks.ingest.tables.large import LargeFile
from crowdgain.tasks.ingest.votes import Cells, VoteTable
from crowdgain.tasks.ingest.votes.abstentions import without_abstentions
from crowdgain.tasks.ingest.votes.free_text import MOST_ANSWERS
from crowdgain.tasks.notes import Notes


class Piece(NamedTuple):
    file: LargeFile
    start: int
    stop: int
    place: int  # of its first row, among all the job's rows
    stamp: tuple[int, int]  # the file's size and time of change


class Summary(NamedTuple):
    ids: pd.Index  # of evenly spaced rows
    workers: pd.Series  # votes by name
    labels: pd.Index
    notes: Notes


class Rows(NamedTuple):
    """Categorical `item`, `worker` and `label`, and the `place` of the row that each is from."""

    frames: list[pd.DataFrame]
    summary: Summary

    @classmethod
    def of(cls, frames: Sequence[pd.DataFrame], step: int, notes: Notes) -> Rows:
        """The summary has the id of every `step`-th row."""
        frames = [frame.reset_index(drop=True) for frame in frames if len(frame)]
        sampled = []
        for frame in frames:
            item = frame["item"].cat
            if were_retyped(item.categories) or were_retyped(frame["worker"].cat.categories):
                raise NeedsMemory("ids such as 12.0 or 1.2E+15 have to be compared with all others")
            sampled.append(item.categories.take(item.codes.to_numpy()[::step]))
        workers, labels = (
            pd.concat(label_counts(frame[column]) for frame in frames).groupby(level=0).sum()
            for column in ("worker", "label")
        )
        return cls(frames, Summary(sampled[0].append(sampled[1:]), workers, labels.index, notes))


def pieces_of(files: Sequence[LargeFile], most_rows: int, place: int = 0) -> Iterator[list[Piece]]:
    """A large file is cut, and small ones go together. `place` is that of the first row."""
    group: list[Piece] = []
    n_rows = 0
    for file in files:
        for start in range(0, len(file), most_rows):
            stop = min(len(file), start + most_rows)
            n_rows += stop - start
            if n_rows > most_rows:
                yield group
                group = []
                n_rows = stop - start
            group.append(Piece(file, start, stop, place + start, _stamp(file)))
        place += len(file)
    yield group


def _stamp(file: LargeFile) -> tuple[int, int]:
    try:
        found = os.stat(file.name)
    except OSError as error:
        raise InputError(
            f"{file.name}: {error.strerror}; Dask's workers need the same files as this command"
        ) from None
    return found.st_size, found.st_mtime_ns


def _read(piece: Piece, reading: Reading, job: Job) -> VoteTable:
    file = piece.file
    if _stamp(file) != piece.stamp:  # Dask reads a piece again when it has lost a worker
        raise InputError(f"{file.name}: it changed while this run was using it; run again")
    table = file.rows(piece.start, piece.stop, columns_with(file.columns, reading.fields))
    return carry_out(table, reading, job)


def cells_of(data: DataSettings, reading: Reading, pieces: Sequence[Piece]) -> list[Cells | None]:
    """What each of these pieces of a wide table holds."""
    cells = [_read(piece, reading, Job(data, Notes())).cells for piece in pieces]
    check_labels(Cells.union(cells).labels, pieces[0].file.name)
    return cells


def read_pieces(data: DataSettings, reading: Reading, step: int, pieces: Sequence[Piece]) -> Rows:
    """A row a vote, and one without a worker for each row of the files that has no vote."""
    job = Job(data, Notes())
    frames = []
    for piece in pieces:
        found = without_abstentions(_read(piece, reading, job), list(reading.abstain or ()), job)
        silent = found.ids[~np.isin(found.ids.index, found.votes.index, kind="table")]
        for frame in (found.votes, without_votes(silent)):
            place = frame.index.to_numpy() - found.ids.index[0] + piece.place
            frames.append(
                frame.assign(place=place.astype(np.min_scalar_type(place.max(initial=0))))
            )
    rows = Rows.of(frames, step, job.notes)
    check_labels(rows.summary.labels, pieces[0].file.name)
    return rows


def without_votes(ids: pd.Series) -> pd.DataFrame:
    """Rows that only name an item."""
    nobody = pd.Categorical.from_codes(np.full(len(ids), -1), pd.Index([], dtype="str"))
    return pd.DataFrame({"item": ids, "worker": nobody, "label": nobody})


def check_labels(labels: Sized, where: str) -> None:
    if len(labels) > MOST_ANSWERS:
        raise InputError(
            f"{where}: over {MOST_ANSWERS:,} different labels; is --label-column right?"
        )
