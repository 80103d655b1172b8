"""Encode blocks of votes where they lie."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from crowdgain.models.stored_votes import StoredVotes, packed
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode.votes import by_voting, sorted_votes, voting_signatures
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.ingest.votes.blocks import VoteBlocks, count_by, each_block


def workers_of_blocks(votes: VoteBlocks) -> pd.Index:
    workers, labels = count_by(votes, "worker"), count_by(votes, "label")

    def signatures(block: pd.DataFrame) -> np.ndarray:
        item = block["item"].cat.codes.to_numpy()
        worker = positions(block["worker"], workers.index)
        label = positions(block["label"], labels.index)
        return voting_signatures(item, worker, label, labels.to_numpy(), len(workers))

    total = np.asarray(sum(each_block(votes, signatures)))
    return by_voting(workers.index, workers.to_numpy(), total)


def encode_block(workers: pd.Index, classes: Sequence[str], block: pd.DataFrame) -> Votes:
    """Those who are not in `workers` become one more worker, the last."""
    n_workers = len(workers) + 1
    worker = positions(block["worker"], workers) % n_workers
    cell = worker * len(classes) + positions(block["label"], pd.Index(classes))
    item = block["item"].cat
    return sorted_votes(item.codes.to_numpy(), cell, len(item.categories), n_workers, len(classes))


def as_stored_votes(votes: VoteBlocks, workers: pd.Index, classes: Sequence[str]) -> StoredVotes:
    encode, store = partial(encode_block, workers, classes), votes.ids.store
    blocks = store.keep(lambda block: packed(encode(block)), votes.blocks)
    return StoredVotes(store, blocks, votes.ids.edges, len(votes), len(workers) + 1, len(classes))
