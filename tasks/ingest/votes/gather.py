"""Bring each item's rows together, and keep each worker's last vote on it.

A small job is one block, in memory. A large one goes through Parquet parts into several.
"""

import math
import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from scipy import sparse

from crowdgain.models.errors import InputError
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.items.beside import kept_columns
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, count_votes
from crowdgain.tasks.ingest.votes import parts
from crowdgain.tasks.ingest.votes.abstentions import decide_abstentions
from crowdgain.tasks.ingest.votes.blocks import StoredIds, VoteBlocks, VoteFrames
from crowdgain.tasks.ingest.votes.rows import Piece, Tally, pieces_of, read_rows

PART_VOTES = BLOCK_VOTES = 2**20
_MAX_PARTS = 256  # each batch of rows leaves a file in each
_MULTILABEL_HINT_SHARE = 0.1
_COLUMNS = ["item", "worker", "label", "probability", "occasion"]


class Gatherer:
    """Give it lots of rows, the files' first, and then `gather` them."""

    def __init__(self, sources: list[Source], context: Context, store: DiskStore | None) -> None:
        """The `store` is not used for a small job, nor for votes that the fit needs in memory."""
        self.sources, self.context, self.tally = sources, context, Tally(context.notes)
        self._pieces = list(pieces_of(sources, PART_VOTES))
        n_votes = sum(piece.n_votes for own in self._pieces for piece in own)
        is_soft = any("probability" in source.sample.votes for source in sources)
        may_be_soft = is_soft or context.data.labeling_functions or context.data.asked
        fits = context.kind.is_read_in_blocks and not may_be_soft
        self.store = store if store and fits and n_votes >= max(1, store.min_votes) else None
        # By their rank in the input: the rows, or once on disk only their workers and labels.
        self._lots: dict[int, Any] = {}
        self._keep: Callable[..., Any] = lambda rank, frames: list(frames)
        if self.store:
            self._folder = self.store.new_folder()
            n_parts = min(math.ceil(n_votes / PART_VOTES), _MAX_PARTS)
            self._keep = partial(parts.write_rows, self._folder, n_parts)

    def read_files(self, keeps_columns: bool, renamed: pd.Series | None) -> Tally:
        """The sources learn what abstains. Each of a store's tasks then reads its own files."""
        pieces = []
        for number, (source, own) in enumerate(zip(self.sources, self._pieces, strict=True)):
            abstain = decide_abstentions(source, own, self.context, self.store)
            reading = replace(source.reading, abstain=abstain)
            self.sources[number] = source._replace(parts=(), reading=reading)
            if not self.context.data.is_plain:  # or its kind has said how it read the file
                self.context.notes.say(str(self.sources[number]))
            is_large = self.store is not None
            kept = kept_columns(source.sample, self.context, is_large) if keeps_columns else []
            pieces += [piece._replace(reading=reading, kept=kept, renamed=renamed) for piece in own]
        context, keep = self.context.quiet(), self._keep
        starts = accumulate((piece.n_votes for piece in pieces), initial=0)
        lots = [list(run) for _, run in groupby(pieces, lambda _: next(starts) // PART_VOTES)]

        def read_lot(rank: int, lot: list[Piece]) -> tuple[int, Any, Tally]:
            return rank, keep(rank, read_rows(lot, context, tally := Tally())), tally

        for_each = self.store.fetch if self.store else map
        for rank, kept, tally in for_each(read_lot, range(1, len(lots) + 1), lots):
            self._lots[rank] = kept
            self.tally.add(tally)
            if len(self.tally.labels) > limits.ANSWERS:
                cause = f"over {limits.ANSWERS:,} labels differ; check --label-column"
                raise InputError(f"{lots[rank - 1][0].part.name}: {cause}")
        return self.tally

    def add(self, frames: Iterable[pd.DataFrame]) -> None:
        rank = len(self._lots) + 1
        self._lots[rank] = self._keep(rank, frames)

    def start_with(self, ids: pd.Index) -> None:
        """These items come first, with votes or without."""
        self._lots[0] = self._keep(0, [_without_votes(ids)])

    def gather(self) -> VoteFrames:
        votes, n_repeats = self._in_blocks(self.store) if self.store else self._in_memory()
        if n_repeats:
            self.context.notes.votes.dropped["repeated votes"] += n_repeats
            message = "repeated votes were dropped; a worker's last on an item stands"
            if n_repeats / (n_repeats + len(votes)) > _MULTILABEL_HINT_SHARE:
                message += ". If they are one answer with several classes, use --task multilabel"
            self.context.notes.warn(f"{n_repeats:,} {message}")
        return votes

    def _in_memory(self) -> tuple[VoteFrames, int]:
        frames = [frame for _, lot in sorted(self._lots.items()) for frame in lot if len(frame)]
        frames = frames or [_without_votes(pd.Index([]))]
        rows = pd.concat([own.drop(columns=parts.NAMED) for own in frames], ignore_index=True)
        for name in parts.NAMED:
            rows[name] = union_categoricals([frame[name].array for frame in frames])
        rows["item"], ids = pd.factorize(rows["item"].astype("str"))
        return _last_votes(rows.filter(_COLUMNS).fillna({"probability": 1.0, "occasion": 0}), ids)

    def _in_blocks(self, store: DiskStore) -> tuple[VoteFrames, int]:
        names = pd.Index(sorted(set().union(*self._lots.values())), dtype="str")
        hashed = sorted(self._folder.iterdir())
        starts = parts.block_starts(hashed, len(self.tally.labels), BLOCK_VOTES)
        grouped = list(store.fetch(partial(parts.group_part, names, starts), hashed))

        def on_block(number: int) -> tuple[pd.DataFrame, pd.Index, tuple[int, int]]:
            rows, ids = parts.read_block(names, grouped, number)
            votes, n_repeats = _last_votes(rows, ids)
            return votes, ids, (len(ids), n_repeats)

        frames, of_ids, counts = store.keep_apart(on_block, range(len(starts) + 1))
        shutil.rmtree(self._folder)
        self.context.notes.say(f"the votes are worked on in {len(frames):,} blocks of items")
        sizes, n_repeats = zip(*(each.read() for each in counts), strict=True)
        ids = StoredIds(store, of_ids, list(accumulate(sizes, initial=0)))
        return VoteBlocks(frames, ids), sum(n_repeats)


def _without_votes(ids: pd.Index) -> pd.DataFrame:
    nobody = pd.Categorical.from_codes(np.full(len(ids), -1, np.int8), pd.Index([], dtype="str"))
    return pd.DataFrame({"item": ids.astype("str").array, "worker": nobody, "label": nobody})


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
        if "occasion" in votes:
            key = pd.factorize(key)[0] << 32 | votes["occasion"].to_numpy(np.int64)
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
