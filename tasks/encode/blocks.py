"""Encode blocks of votes where they lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.stored_votes import StoredVotes, packed
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode.votes import by_voting, sorted_votes, voting_signatures
from crowdgain.tasks.ingest.blocks import Block, VoteBlocks
from crowdgain.tasks.ingest.tables.categoricals import positions


def workers_of_blocks(votes: VoteBlocks) -> pd.Index:
    class_of_label = votes.labels.cat.codes.to_numpy(np.int64) + 1
    sizes = np.bincount(class_of_label, votes.per_label).astype(np.int64)[class_of_label]
    n_workers = len(votes.workers)
    signatures = votes.store.fetch(
        lambda block: voting_signatures(block.item, block.worker, block.label, sizes, n_workers),
        votes.blocks,
    )
    return by_voting(votes.workers.index, votes.workers.to_numpy(), np.asarray(sum(signatures)))


@dataclass(frozen=True)
class BlockEncoder:
    """From the numbers that a job's files gave its workers and labels to those of a model."""

    worker: NDArray[np.int64]
    label: NDArray[np.int64]
    n_workers: int
    n_classes: int

    @classmethod
    def of(cls, votes: VoteBlocks, workers: pd.Index, classes: Sequence[str]) -> Self:
        """Those who are not in `workers` become one more worker, the last."""
        n_workers = len(workers) + 1
        worker = workers.get_indexer(votes.workers.index) % n_workers
        return cls(worker, positions(votes.labels, pd.Index(classes)), n_workers, len(classes))

    def __call__(self, block: Block) -> Votes:
        cell = self.worker[block.worker] * self.n_classes + self.label[block.label]
        return sorted_votes(block.item, cell, block.n_items, self.n_workers, self.n_classes)


def as_stored_votes(votes: VoteBlocks, workers: pd.Index, classes: Sequence[str]) -> StoredVotes:
    encoder = BlockEncoder.of(votes, workers, classes)
    blocks = votes.store.keep(lambda block: packed(encoder(block)), votes.blocks)
    return StoredVotes(
        votes.store, blocks, votes.ids.edges, len(votes), encoder.n_workers, encoder.n_classes
    )
