"""Bring each item's rows together, and keep each worker's last vote on it.

A small job is one block, in memory. A large one goes through Parquet parts into several.
"""

import math
import shutil
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate, groupby

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from scipy import sparse

from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, count_votes
from crowdgain.tasks.ingest.votes import parts
from crowdgain.tasks.ingest.votes.blocks import AllVotes, StoredIds, VoteBlocks
from crowdgain.tasks.ingest.votes.rows import Piece, Tally, read_rows

PART_VOTES = BLOCK_VOTES = 2**20
_MAX_PARTS = 256  # each batch of rows leaves a file in each


class Gatherer:
    """Give it the rows in any order, each lot with its `rank` in the input, and then `gather`."""

    def __init__(self, context: Context, store: DiskStore | None, n_votes: int) -> None:
        self.context, self.store = context, store
        self.tally = Tally(context.notes)
        self._lots: dict[int, list[pd.DataFrame]] = {}
        self._names: set[str] = set()
        if store:
            self._folder = store.new_folder()
            n_parts = min(math.ceil(n_votes / PART_VOTES), _MAX_PARTS)
            self._write = partial(parts.write_rows, self._folder, n_parts)

    def add(self, rank: int, frames: Iterable[pd.DataFrame]) -> None:
        if self.store:
            self._names |= self._write(rank, frames)
        else:
            self._lots[rank] = list(frames)

    def read(self, first_rank: int, pieces: Sequence[Piece]) -> None:
        """Each task of a store reads its own files, and only their tally comes back."""
        if not self.store:
            return self.add(first_rank, read_rows(pieces, self.context, self.tally))
        context, write = self.context.quiet(), self._write
        starts = accumulate((piece.n_votes for piece in pieces), initial=0)
        lots = [list(run) for _, run in groupby(pieces, lambda _: next(starts) // PART_VOTES)]

        def read_lot(rank: int, lot: list[Piece]) -> tuple[set[str], Tally]:
            return write(rank, read_rows(lot, context, tally := Tally())), tally

        ranks = range(first_rank, first_rank + len(lots))
        for names, tally in self.store.fetch(read_lot, ranks, lots):
            self._names |= names
            self.tally.add(tally)

    def gather(self) -> tuple[AllVotes, int]:
        """The votes, and how many were dropped for a later one by the same worker."""
        if not self.store:
            rows = _concat([frame for _, lot in sorted(self._lots.items()) for frame in lot])
            items, ids = pd.factorize(rows["item"])
            return _last_votes(rows.assign(item=items), ids)
        names, hashed = pd.Index(sorted(self._names), dtype="str"), sorted(self._folder.iterdir())
        starts = parts.block_starts(hashed, len(self.tally.labels), BLOCK_VOTES)
        grouped = list(self.store.fetch(partial(parts.group_part, names, starts), hashed))

        def on_block(number: int) -> tuple[pd.DataFrame, pd.Index, tuple[int, int]]:
            rows, ids = parts.read_block(names, grouped, number)
            votes, n_repeats = _last_votes(rows, ids)
            return votes, ids, (len(ids), n_repeats)

        frames, of_ids, counts = self.store.keep_apart(on_block, range(len(starts) + 1))
        shutil.rmtree(self._folder)
        sizes, n_repeats = zip(*(each.read() for each in counts), strict=True)
        ids = StoredIds(self.store, of_ids, list(accumulate(sizes, initial=0)))
        return VoteBlocks(frames, ids), sum(n_repeats)


def without_votes(ids: pd.Index) -> pd.DataFrame:
    nobody = pd.Categorical.from_codes(np.full(len(ids), -1, np.int8), pd.Index([], dtype="str"))
    return pd.DataFrame({"item": ids.astype("str").array, "worker": nobody, "label": nobody})


def _concat(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)] or [without_votes(pd.Index([]))]
    rows = pd.concat([frame[["item"]].astype("str") for frame in frames], ignore_index=True)
    for name in ("worker", "label"):
        rows[name] = union_categoricals([frame[name].array for frame in frames])
    if any("probability" in frame for frame in frames):
        shares = [frame.get("probability", np.ones(len(frame))) for frame in frames]
        rows["probability"] = np.concatenate(shares)
    return rows


def _last_votes(rows: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, int]:
    """The rows have their item's position in `ids`. Also returns how many votes were repeats."""
    votes = rows[rows["label"].notna()] if rows["label"].hasnans else rows
    if votes["worker"].cat.categories.str.endswith(UNNAMED).any():
        votes = votes.assign(worker=_number_unnamed_workers(votes))
    item, worker = votes["item"].to_numpy(np.int64), votes["worker"].array.codes
    n_repeats = 0
    # SciPy finds out whether a pair repeats in a tenth of the time that grouping takes.
    if len(item) and sparse.csr_array((np.ones(len(item), bool), (item, worker))).nnz < len(item):
        key = item << 32 | worker
        is_stale = pd.Index(key).duplicated(keep="last")
        if "probability" in votes:  # a ballot ends where its probabilities reach 1
            mass = votes["probability"]
            ballot = np.floor(mass.groupby(key).cumsum() - mass / 2 - 1e-6).clip(lower=0)
            is_stale = (ballot < ballot.groupby(key).transform("max")).to_numpy()
        votes, n_repeats = votes[~is_stale], count_votes(votes[is_stale])
    items = pd.Categorical.from_codes(votes["item"], ids, validate=False)
    return votes.assign(item=items).reset_index(drop=True), n_repeats


def _number_unnamed_workers(votes: pd.DataFrame) -> pd.Series:
    """v0, v1 and so on for each item. The order is random, or v0 would favour the first class."""
    unnamed = votes[votes["worker"].str.endswith(UNNAMED)].sample(frac=1, random_state=0)
    numbers = unnamed.groupby("item").cumcount().astype("str").reindex(votes.index, fill_value="")
    return (votes["worker"].astype("str").str.replace(UNNAMED, "v") + numbers).astype("category")
