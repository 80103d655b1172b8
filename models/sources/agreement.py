"""How the sources behave: descriptive statistics for the review."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import fits_tables
from crowdgain.models.columns import Column
from crowdgain.models.sources.pairs import Matrix, Pairs, same_by_chance
from crowdgain.models.votes import AllVotes, Votes

_MAX_PAIRED = 40
_MIN_SHARED = 10


class Kappas(NamedTuple):
    """Each has a row for each pair of sources."""

    first: np.ndarray
    second: np.ndarray
    shared: np.ndarray  # the number of items that both voted on
    kappa: np.ndarray


def cohen_kappas(votes: AllVotes) -> Kappas:
    """Cohen's kappa for each pair of the busiest sources, on the items that they share."""
    busiest = votes.busiest(_MAX_PAIRED)

    def count(block: Votes) -> tuple[Matrix, Matrix, Matrix]:
        pairs = Pairs(block.by_only(busiest))
        return pairs.habits(), pairs.shared, pairs.same

    habits, shared, same = votes.total(count)
    by_chance = same_by_chance(habits) / shared.clip(1)
    a, b = np.nonzero(np.triu((shared >= _MIN_SHARED) & (by_chance < shared), 1))
    kappa = (same - by_chance)[a, b] / (shared - by_chance)[a, b]
    return Kappas(busiest[a].numpy(), busiest[b].numpy(), shared[a, b].astype(np.int64), kappa)


def worker_statistics(votes: AllVotes, posterior: Column) -> dict[str, Tensor]:
    """A row a worker, with the posterior standing in for the truth.

    `coverage`, `overlap` and `conflict` are shares of all items, as in Snorkel: those that the
    worker voted on, voted on with someone else, and was contradicted on. `skill` is accuracy
    corrected for chance: 0 for a worker who answers without looking. `confusion` has expected
    counts, (n_workers, n_classes, n_labels), or is empty where that is too large.
    """
    has_tables = fits_tables(votes)
    habits = votes.by_worker / votes.per_worker.clamp_min(1e-9)[:, None]

    def count(block: Votes, posterior: Tensor) -> tuple[Tensor, Tensor]:
        n_on_item = block.per_item[block.item]
        contradicted = (n_on_item > 1) & (block.counts()[block.item, block.label] < n_on_item - 0.5)
        kinds = block.mass, block.mass * (n_on_item > 1), block.mass * contradicted
        sums = [torch.bincount(block.worker, each.double(), block.n_workers) for each in kinds]
        if has_tables:
            confusion = block.tally(posterior)
            seen = confusion.sum(1)
        else:
            confusion = torch.zeros(block.n_workers, 0, 0)
            by_vote = posterior[block.item] * block.mass[:, None]
            seen = torch.zeros_like(habits).index_add_(0, block.worker, by_vote)
        return torch.stack([*sums, block.hits(posterior).sum(1), (seen * habits).sum(1)]), confusion

    sums, confusion = votes.total(count, posterior)
    n_votes, overlap, conflict, hits, by_chance = sums.float()
    return {
        "n_votes": sums[0].round().long(),
        "coverage": n_votes / votes.n_items,
        "overlap": overlap / votes.n_items,
        "conflict": conflict / votes.n_items,
        "accuracy": hits / n_votes,
        "skill": (hits - by_chance) / (n_votes - by_chance).clamp_min(1e-6),
        "confusion": confusion.mT,
    }


def share_beside(votes: AllVotes, others: Tensor) -> Tensor:
    """The share of each source's votes that are on an item with a vote by one in this mask."""

    def count(block: Votes) -> Tensor:
        has_other = block.where(others[block.worker]).per_item > 0
        return block.where(has_other[block.item]).per_worker

    return votes.total(count) / votes.per_worker
