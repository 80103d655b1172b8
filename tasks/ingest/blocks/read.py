"""Read votes into blocks. Only counts, by block, worker and label, come to this process."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.store import Held, Store
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.blocks import Block, NeedsMemory, VoteBlocks, with_names
from crowdgain.tasks.ingest.blocks.heads import Heads
from crowdgain.tasks.ingest.blocks.ids import StoredIds
from crowdgain.tasks.ingest.blocks.pieces import (
    Piece,
    Rows,
    cells_of,
    check_labels,
    pieces_of,
    read_pieces,
    without_votes,
)
from crowdgain.tasks.ingest.blocks.shuffle import Gathered, Numbering, bounds_among, gather
from crowdgain.tasks.ingest.blocks.unknown import tell_of_unknown
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.sheets.votes import Earlier, sheet_votes
from crowdgain.tasks.ingest.tables import Table, group_name
from crowdgain.tasks.ingest.tables.categoricals import places
from crowdgain.tasks.ingest.tables.cells import as_text
from crowdgain.tasks.ingest.votes import Cells
from crowdgain.tasks.ingest.votes.abstentions import BLANKS, say_read, table_abstain
from crowdgain.tasks.ingest.votes.excluded import workers_to_exclude
from crowdgain.tasks.ingest.votes.find import asking
from crowdgain.tasks.ingest.votes.tidy import (
    all_blank,
    declared_classes,
    settle_labels,
    warn_of_repeats,
)
from crowdgain.tasks.notes import Notes, quoted

BLOCK_VOTES = 2**20
_BLOCK_CELLS = 2**23  # items x classes
_SAMPLED_IDS = 100_000  # from which the blocks' bounds are chosen
_FIRST_ITEMS = 10_000


class InBlocks(NamedTuple):
    votes: VoteBlocks
    classes: list[str]
    of_sheets: list[pd.DataFrame]


def read_blocks(
    heads: Heads,
    items: Items | None,
    sheets: Sequence[Table],
    data: DataSettings,
    opener: Opener,
    store: Store,
) -> InBlocks:
    """The items come in the order of the items' table, the files of votes, and the sheets."""
    notes = opener.notes
    job = Job(data, notes)
    listed = items.ids if items else pd.Index([], dtype="str")
    most_rows = len(listed) + sum(map(len, heads.files)) * heads.votes_a_row
    read = _Read(store, step=math.ceil(most_rows / _SAMPLED_IDS))
    for start in range(0, len(listed), BLOCK_VOTES):
        ids = listed[start : start + BLOCK_VOTES].to_series()
        read.add_table(without_votes(as_text(ids, "the items")), notes)
    read.add_files(heads, job)
    sheets_start = read.n_rows
    workers = {heads.reading.format: read.workers.index}
    earlier = Earlier(declared_classes(heads.found, data), list(read.labels), workers)
    of_sheets = sheet_votes(sheets, earlier, job)
    for votes in filter(len, of_sheets):
        read.add_table(votes, notes)

    numbering = read.numbering(opener, least_blocks=min(len(heads.files), 4))
    gathered = gather(read.blocks, numbering, store)
    notes.say(f"the votes are worked on in {len(gathered):,} blocks of items")
    first = listed[:_FIRST_ITEMS].append(heads.found[0].ids.cat.categories[:_FIRST_ITEMS]).unique()
    votes, classes = _settled(gathered, numbering, first, heads, job, store)
    tell_of_unknown(votes, items, sheets_start if of_sheets else None, notes)
    return InBlocks(votes, classes, of_sheets)


@dataclass
class _Read:
    """The rows so far, which are not yet sorted into blocks of items."""

    store: Store
    step: int  # between the rows whose ids are sampled
    blocks: list[Held] = field(default_factory=list)  # each is `Rows`
    n_rows: int = 0
    sampled: list[pd.Index] = field(default_factory=list)
    workers: pd.Series = field(default_factory=lambda: pd.Series(index=_nothing(), dtype=int))
    labels: pd.Index = field(default_factory=lambda: _nothing())

    def add_table(self, votes: pd.DataFrame, notes: Notes) -> None:
        placed = votes.assign(place=self.n_rows + np.arange(len(votes)))
        rows = Rows.of([placed], self.step, Notes())
        self._add(self.store.keep(lambda same: same, [rows]), len(votes), notes)

    def add_files(self, heads: Heads, job: Job) -> None:
        notes = job.notes
        pieces = list(pieces_of(heads.files, max(1, BLOCK_VOTES // heads.votes_a_row), self.n_rows))
        abstain = _abstentions(heads, pieces, job, self.store)
        reading = replace(heads.reading, abstain=tuple(abstain))
        read = self.store.keep(partial(read_pieces, job.data, reading, self.step), pieces)
        self._add(read, sum(map(len, heads.files)), notes)
        where = group_name([file.name for file in heads.files])
        check_labels(self.labels, where)
        say_read(where, heads.found[0].shape, abstain, notes.votes.dropped[BLANKS], notes)
        if heads.unread:
            notes.say(f"{where}: the other columns, {quoted(heads.unread)}, are not read")

    def _add(self, blocks: list[Held], n_rows: int, notes: Notes) -> None:
        self.blocks += blocks
        self.n_rows += n_rows
        for summary in self.store.fetch(attrgetter("summary"), blocks):
            self.sampled.append(summary.ids)
            self.workers = self.workers.add(summary.workers, fill_value=0).astype(int)
            self.labels = self.labels.union(summary.labels)
            notes.add(replace(summary.notes, facts=[], used=set()))

    def numbering(self, opener: Opener, least_blocks: int) -> Numbering:
        excluded = workers_to_exclude(self.workers, opener)
        size = max(int(self.workers.sum()), self.n_rows)
        n_blocks = max(
            math.ceil(size / BLOCK_VOTES),
            math.ceil(self.n_rows * len(self.labels) / _BLOCK_CELLS),
            least_blocks,
        )
        workers = self.workers.index.astype("str").difference(excluded)
        return Numbering(bounds_among(self.sampled, n_blocks), workers, self.labels, self.n_rows)


def _nothing() -> pd.Index:
    return pd.Index([], dtype="str")


def _abstentions(heads: Heads, pieces: list[list[Piece]], job: Job, store: Store) -> list[str]:
    """The labels that are no vote. For a wide table, that takes a pass over all of its pieces."""
    if job.data.read.abstain is not None:
        return job.data.read.abstain
    first = heads.found[0]
    if first.cells is None:
        return []
    by_file = defaultdict(list)
    of_pieces = chain(*store.fetch(partial(cells_of, job.data, heads.reading), pieces))
    for piece, own in zip(chain(*pieces), of_pieces, strict=True):
        by_file[piece.file.name].append(own)
    cells = Cells.union(chain(*by_file.values()))
    with asking(heads.tables, job.data):
        abstain = table_abstain(first, cells, job)
        # Text files are not known to be parts of one table, so each must come to the same.
        for own in () if first.rest.is_parquet else set(map(Cells.union, by_file.values())):
            alone = table_abstain(first, own, job.on_trial())
            if own.labels & set(alone) != own.labels & set(abstain):
                raise NeedsMemory("the files differ in how they say that there is no vote")
    heads.found[:] = [each.with_abstain(abstain, cells) for each in heads.found]
    return abstain


def _settled(
    gathered: list[Held],
    numbering: Numbering,
    first: pd.Index,
    heads: Heads,
    job: Job,
    store: Store,
) -> tuple[VoteBlocks, list[str]]:
    """The votes whose labels name a class, and the classes. `first` are the ids at hand."""
    notes = job.notes
    workers = numbering.workers
    labels = numbering.labels
    sizes = []
    n_repeats = 0
    per_label = np.zeros(len(labels), np.int64)
    for size, repeats, counts in store.fetch(partial(_counts, len(labels)), gathered):
        sizes.append(size)
        n_repeats += repeats
        per_label += counts
    if n_repeats:
        warn_of_repeats(n_repeats, n_repeats + int(per_label.sum()), notes)
    if not per_label.any():
        raise all_blank(heads.files[0].name)
    as_typed = pd.Series(pd.Categorical(labels.where(per_label > 0)))
    settled, classes = settle_labels(as_typed, heads.found, job.data, notes, per_label)
    is_vote = settled.notna().to_numpy()
    blocks = store.keep(lambda items: items.with_only(is_vote), gathered)
    of_blocks = store.keep(attrgetter("ids"), gathered)
    ids = StoredIds(store, of_blocks, [0, *accumulate(sizes)], numbering.bounds, first)

    n_voted = 0
    per_worker = np.zeros(len(workers), np.int64)
    some = []
    overview = partial(_overview, first, len(workers))
    for voted, by_worker, rows in store.fetch(overview, blocks, ids.blocks):
        n_voted += voted
        per_worker += by_worker
        some.append(rows)
    notes.account_for_votes(int(per_worker.sum()))
    votes = VoteBlocks(
        blocks=blocks,
        ids=ids,
        place=store.keep(attrgetter("place"), gathered),
        n_voted=n_voted,
        workers=pd.Series(per_worker, workers),
        labels=settled,
        per_label=per_label,
        some=with_names(some, workers, settled),
    )
    return votes, classes


def _counts(n_labels: int, items: Gathered) -> tuple[int, int, NDArray[np.int64]]:
    return len(items.ids), items.n_repeats, np.bincount(items.votes.label, minlength=n_labels)


def _overview(
    wanted: pd.Index, n_workers: int, block: Block, ids: pd.Index
) -> tuple[int, NDArray[np.int64], pd.DataFrame]:
    """The items that have a vote, each worker's votes, and the wanted items' and one more's."""
    chosen = places(ids, wanted) >= 0
    if len(block.item):
        chosen[block.item.min()] = True
    by_worker = np.bincount(block.worker, minlength=n_workers)
    return int(np.count_nonzero(block.per_item())), by_worker, block.rows(ids, chosen)
