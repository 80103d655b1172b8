"""Read votes into blocks. Only the ids, and counts by worker and by label, come to this process."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdgain.models.store import Held, Store
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.blocks import Block, VoteBlocks, with_names
from crowdgain.tasks.ingest.blocks.heads import Heads
from crowdgain.tasks.ingest.blocks.pieces import (
    Piece,
    addressed,
    cells_of,
    check_labels,
    pieces_of,
    read_pieces,
    tidied,
)
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.tables import group_name
from crowdgain.tasks.ingest.tables.categoricals import places
from crowdgain.tasks.ingest.votes import Cells
from crowdgain.tasks.ingest.votes.abstentions import BLANKS, say_read, table_abstain
from crowdgain.tasks.ingest.votes.excluded import workers_to_exclude
from crowdgain.tasks.ingest.votes.find import asking
from crowdgain.tasks.ingest.votes.tidy import all_blank, settle_labels, warn_of_repeats
from crowdgain.tasks.notes import quoted

BLOCK_VOTES = 2**20
_BLOCK_CELLS = 2**23  # items x classes
_SAMPLED_IDS = 100_000  # from which the blocks' bounds are chosen
_FIRST_ITEMS = 10_000


def read_blocks(
    heads: Heads, items: Items | None, data: DataSettings, opener: Opener, store: Store
) -> tuple[VoteBlocks, list[str]]:
    """The votes, and the classes."""
    blocks, bounds, workers, labels = _shuffled(heads, data, opener, store)
    ids, order, per_label = _ids_and_counts(blocks, len(labels), opener, store)
    if not per_label.any():
        raise all_blank(heads.files[0].name)
    as_typed = pd.Series(pd.Categorical(labels.where(per_label > 0)))
    settled, classes = settle_labels(as_typed, heads.found, data, opener.notes, per_label)
    is_vote = settled.notna().to_numpy()
    blocks = store.keep(lambda tidy: tidy[0].where(is_vote[tidy[0].label]), blocks)

    first = ids[:_FIRST_ITEMS].append(items.ids[:_FIRST_ITEMS] if items else ids[:0]).unique()
    per_item, per_worker, some = np.empty(len(ids), np.int32), np.zeros(len(workers), np.int64), []
    start = 0
    for counts, by_worker, votes in store.fetch(partial(_overview, first, len(workers)), blocks):
        per_item[order[start : (start := start + len(counts))]] = counts
        per_worker += by_worker
        some.append(votes)
    named = with_names(some, workers, settled)
    by_name = pd.Series(per_worker, workers)
    opener.notes.account_for_votes(int(per_item.sum()))
    return VoteBlocks(
        store, blocks, bounds, ids, order, per_item, by_name, settled, per_label, named
    ), classes


def _shuffled(
    heads: Heads, data: DataSettings, opener: Opener, store: Store
) -> tuple[list[Held], list[str], pd.Index, pd.Index]:
    """What `tidied` gives for each range of ids, their bounds, and the workers and labels."""
    most = sum(map(len, heads.files)) * heads.votes_a_row
    pieces = list(pieces_of(heads.files, max(1, BLOCK_VOTES // heads.votes_a_row)))
    where = group_name([file.name for file in heads.files])
    abstain = _abstentions(heads, pieces, Job(data, opener.notes), store)
    reading = replace(heads.reading, abstain=tuple(abstain))
    read = store.keep(partial(read_pieces, data, reading, -(-most // _SAMPLED_IDS)), pieces)
    sampled, by_worker, labels = [], pd.Series(dtype=int), pd.Index([], dtype="str")
    account = opener.notes.votes
    for summary in store.fetch(lambda each: each[1], read):
        sampled.append(summary.ids)
        by_worker = by_worker.add(summary.workers, fill_value=0).astype(int)
        check_labels(labels := labels.union(summary.labels), heads.files[0].name)
        account.read += summary.account.read
        account.dropped += summary.account.dropped
        for warning in summary.warnings:
            opener.notes.warn(warning)
    say_read(where, heads.found[0].shape, abstain, account.dropped[BLANKS], opener.notes)
    if heads.unread:
        opener.notes.say(f"{where}: the other columns, {quoted(heads.unread)}, are not read")
    workers = by_worker.index.astype("str").difference(workers_to_exclude(by_worker, opener))

    n_rows = max(int(by_worker.sum()), most // heads.votes_a_row)
    cells = min(n_rows * len(labels), limits.ITEMS_BY_CLASSES)
    n_blocks = max(-(-n_rows // BLOCK_VOTES), -(-cells // _BLOCK_CELLS), min(len(heads.files), 4))
    ids = sampled[0].append(sampled[1:]).sort_values()
    # Each bound is an id that occurs, so no block is empty.
    bounds = list(ids[np.arange(n_blocks) * len(ids) // n_blocks].unique()[1:])
    rows = store.keep(partial(addressed, bounds, workers, labels), read)
    del read  # a store frees what nothing refers to
    rows = store.shuffle(rows, len(bounds) + 1)
    opener.notes.say(f"the votes are worked on in {len(rows):,} blocks of items")
    return store.keep(tidied, rows), bounds, workers, labels


def _abstentions(heads: Heads, pieces: list[list[Piece]], job: Job, store: Store) -> list[str]:
    """The labels that are no vote. For a wide table, that takes a pass over all of its pieces."""
    if job.data.read.abstain is not None:
        return job.data.read.abstain
    if heads.found[0].cells is None:
        return []
    cells = Cells.union(store.fetch(partial(cells_of, job.data, heads.reading), pieces))
    with asking(heads.tables, job.data):
        abstain = table_abstain(heads.found[0], cells, job)
    heads.found[:] = [each.with_abstain(abstain, cells) for each in heads.found]
    return abstain


def _ids_and_counts(
    blocks: list[Held], n_labels: int, opener: Opener, store: Store
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The ids in input order, the order that sorts them, and the votes for each label."""

    def summary(tidy: tuple[Block, np.ndarray, int]) -> tuple[Any, ...]:
        block, first, repeats = tidy
        ids = pa.chunked_array(pa.array(block.ids.array)).combine_chunks()
        return ids, first, repeats, np.bincount(block.label, minlength=n_labels)

    ids, first, repeats, counts = zip(*store.fetch(summary, blocks), strict=True)
    if sum(repeats):
        warn_of_repeats(sum(repeats), sum(repeats) + int(np.sum(counts)), opener.notes)
    by_row = np.concatenate(first).argsort()
    order = np.empty_like(by_row)
    order[by_row] = np.arange(len(order))
    return pd.Index(pd.array(pa.concat_arrays(ids).take(by_row), "str")), order, np.sum(counts, 0)


def _overview(
    wanted: pd.Index, n_workers: int, block: Block
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The votes of each item and worker, and those on the wanted items and on one more."""
    chosen = places(block.ids, wanted) >= 0
    if len(block.item):
        chosen[block.item.min()] = True
    by_worker = np.bincount(block.worker, minlength=n_workers)
    return np.bincount(block.item, minlength=len(block.ids)), by_worker, block.rows(chosen)
