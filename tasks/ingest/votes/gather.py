"""Bring each item's rows together, and keep each worker's last vote on it.

A small job is one part, in memory. A large one is hashed by item into Parquet parts. Those are then
sorted into blocks in the order of the input, so that the labels come out in that order too.
"""

import math
import shutil
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pandas.api.types import union_categoricals
from scipy import sparse

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.database import connect, literal_path, quoted_text
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, count_votes
from crowdgain.tasks.ingest.votes.blocks import AllVotes, StoredIds, VoteBlocks
from crowdgain.tasks.ingest.votes.rows import Piece, Tally, read_rows
from crowdgain.tasks.store import DiskStore

PART_VOTES, BLOCK_VOTES = 2**22, 2**20
_CLASSES_A_VOTE = 8  # an item's probabilities for so many classes weigh as much as one vote
_WRITE_PARTS = """COPY (SELECT item, worker, label, place, {part} AS part FROM rows) TO {folder} (
    FORMAT parquet, PARTITION_BY part, OVERWRITE_OR_IGNORE, FILENAME_PATTERN '{name}-{{i}}',
    COMPRESSION zstd, COMPRESSION_LEVEL 1, PARQUET_VERSION v2)"""
_ITEMS = "SELECT min(place), count(label) FROM read_parquet(?) GROUP BY item ORDER BY 1"


class Gatherer:
    """Give it the rows in any order, each lot with its `rank` in the input, and then `gather`."""

    def __init__(self, context: Context, store: DiskStore | None, n_votes: int) -> None:
        self.context, self.store = context, store
        self.tally = Tally(context.notes)
        self._lots: dict[int, list[pd.DataFrame]] = {}
        if store:
            self._folder = store.new_folder()
            self._spool = partial(_spool, self._folder, max(1, math.ceil(n_votes / PART_VOTES)))

    def add(self, rank: int, frames: Iterable[pd.DataFrame]) -> None:
        if self.store:
            self._spool(rank, frames)
        else:
            self._lots[rank] = list(frames)

    def read(self, first_rank: int, pieces: Sequence[Piece]) -> None:
        """Each task of a store reads its own files, and only their tally comes back."""
        if not self.store:
            return self.add(first_rank, read_rows(pieces, self.context, self.tally))
        context, spool = self.context.quiet(), self._spool
        starts = accumulate((piece.n_votes for piece in pieces), initial=0)
        lots = [list(run) for _, run in groupby(pieces, lambda _: next(starts) // PART_VOTES)]

        def read_lot(rank: int, lot: list[Piece]) -> Tally:
            spool(rank, read_rows(lot, context, tally := Tally()))
            return tally

        for tally in self.store.fetch(read_lot, range(first_rank, first_rank + len(lots)), lots):
            self.tally.add(tally)

    def gather(self) -> tuple[AllVotes, int]:
        """The votes, and how many were dropped for a later one by the same worker."""
        if not self.store:
            rows = _concat([frame for _, lot in sorted(self._lots.items()) for frame in lot])
            items, ids = pd.factorize(rows["item"])
            votes, n_repeats = _last_votes(rows.assign(item=items))
            return _with_ids(votes, ids), n_repeats
        store, folder = self.store, self.store.new_folder()
        parts = sorted(self._folder.iterdir())
        bounds = _bounds(parts[0], len(parts), len(self.tally.labels))
        n_repeats = sum(store.fetch(partial(_sort_part, folder, bounds), parts))
        blocks = sorted(folder.iterdir(), key=_number_of)
        shutil.rmtree(self._folder)
        frames, of_ids, sizes = store.keep_apart(_read_block, blocks)
        shutil.rmtree(folder)
        edges = list(accumulate((size.read() for size in sizes), initial=0))
        return VoteBlocks(frames, StoredIds(store, of_ids, edges)), n_repeats


def without_votes(ids: pd.Index) -> pd.DataFrame:
    nobody = pd.Categorical.from_codes(np.full(len(ids), -1, np.int8), pd.Index([], dtype="str"))
    return pd.DataFrame({"item": ids.astype("str").array, "worker": nobody, "label": nobody})


def _concat(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)] or [without_votes(pd.Index([]))]
    rows = pd.concat([frame[["item"]].astype("str") for frame in frames], ignore_index=True)
    for name in ("worker", "label"):
        rows[name] = union_categoricals([frame[name].array for frame in frames])
    if any("probability" in frame for frame in frames):
        rows["probability"] = np.concatenate(
            [f.get("probability", np.ones(len(f))) for f in frames]
        )
    return rows


def _last_votes(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows have their item's number. Also returns how many votes were repeats."""
    votes = rows[rows["label"].notna()] if rows["label"].hasnans else rows
    if votes["worker"].cat.categories.str.endswith(UNNAMED).any():
        votes = votes.assign(worker=_number_unnamed_workers(votes))
    item, worker = votes["item"].to_numpy(), votes["worker"].cat.codes.to_numpy()
    # SciPy finds out whether a pair repeats in a tenth of the time that grouping takes.
    if votes.empty or sparse.csr_array((np.ones(len(item), bool), (item, worker))).nnz == len(item):
        return votes, 0
    key = item << 32 | worker
    is_stale = pd.Index(key).duplicated(keep="last")
    if "probability" in votes:  # a ballot ends where its probabilities reach 1
        mass = votes["probability"]
        ballot = np.floor(mass.groupby(key).cumsum() - mass / 2 - 1e-6).clip(lower=0)
        is_stale = (ballot < ballot.groupby(key).transform("max")).to_numpy()
    return votes[~is_stale], count_votes(votes[is_stale])


def _number_unnamed_workers(votes: pd.DataFrame) -> pd.Series:
    """v0, v1 and so on for each item. The order is random, or v0 would favour the first class."""
    unnamed = votes[votes["worker"].str.endswith(UNNAMED)].sample(frac=1, random_state=0)
    numbers = unnamed.groupby("item").cumcount().astype("str").reindex(votes.index, fill_value="")
    return (votes["worker"].astype("str").str.replace(UNNAMED, "v") + numbers).astype("category")


def _with_ids(votes: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    item = pd.Categorical.from_codes(votes["item"], ids, validate=False)
    return votes.assign(item=item).reset_index(drop=True)


def _write_parts(rows: pd.DataFrame, part: str, folder: Path, name: int) -> None:
    """As Parquet, in a folder for each value of the SQL expression `part`."""
    with connect() as database:
        database.register("rows", pa.Table.from_pandas(rows, preserve_index=False, nthreads=1))
        database.execute(_WRITE_PARTS.format(part=part, folder=quoted_text(str(folder)), name=name))


def _number_of(part: Path) -> int:
    return int(part.name.partition("=")[2])


def _read_part(folder: Path) -> pd.DataFrame:
    table = pq.read_table(folder, partitioning=None, use_threads=False)
    rows = table.to_pandas(categories=["worker", "label"], use_threads=False)
    return rows.take(rows["place"].to_numpy().argsort(kind="stable")).reset_index(drop=True)


def _spool(folder: Path, n_parts: int, rank: int, frames: Iterable[pd.DataFrame]) -> None:
    """A row's `place` rises in the order of the input."""
    place = rank << 40
    for frame in filter(len, frames):
        rows = frame.astype({"item": "str"}).assign(place=np.arange(place, place + len(frame)))
        _write_parts(rows, f"hash(item) % {n_parts}", folder, place)
        place += len(frame)


def _bounds(part: Path, n_parts: int, n_labels: int) -> NDArray[np.int64]:
    """The place at which each block starts. One part is a random sample of the items."""
    with connect() as database:
        places, n_votes = database.execute(_ITEMS, [f"{literal_path(part)}/*"]).df().to_numpy(int).T
    weights = n_parts * np.maximum(n_votes, n_labels / _CLASSES_A_VOTE).cumsum()
    return np.asarray(places[np.flatnonzero(np.diff(weights // BLOCK_VOTES)) + 1])


def _sort_part(folder: Path, bounds: NDArray[np.int64], part: Path) -> int:
    """Write a row with each item's id, and its votes without it. All have its first place."""
    rows = _read_part(part)
    items, ids = pd.factorize(rows["item"])
    votes, n_repeats = _last_votes(rows.assign(item=items))
    first_places = np.empty(len(ids), np.int64)
    first_places[items[::-1]] = rows["place"].to_numpy()[::-1]
    item = np.append(np.arange(len(ids)), votes["item"])
    order = item.argsort(kind="stable")  # places that rise take next to no room
    rows = votes[["worker", "label"]].reset_index(drop=True).reindex(order - len(ids))
    rows["item"] = ids.array.take(np.where(order < len(ids), order, -1), allow_fill=True)
    rows["place"] = first_places[item[order]]
    rows["block"] = np.searchsorted(bounds, first_places, side="right")[item[order]]
    _write_parts(rows, "block", folder, _number_of(part))
    return n_repeats


def _read_block(folder: Path) -> tuple[pd.DataFrame, pd.Index, int]:
    rows = _read_part(folder)
    is_item = rows["item"].notna()
    ids = pd.Index(rows["item"].array[is_item])
    votes = rows[["worker", "label"]].assign(item=pd.factorize(rows["place"])[0])[~is_item]
    return _with_ids(votes, ids), ids, len(ids)
