"""How the sources behave: descriptive statistics for the review."""

from __future__ import annotations

from math import nan
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from crowdgain.models.aggregators.aggregator import fits_tables
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.votes import Votes

_MOST_PAIRED, _LEAST_PAIRED = 40, 10


def krippendorff_alpha(votes: AllVotes, ordinal: bool = False) -> float:
    """Krippendorff's alpha, for nominal labels or ordered ones; NaN if no item has two votes."""
    totals = votes.total(lambda block: (block.per_item > 1).double() @ block.counts().double())
    ranks = totals.cumsum(0) - totals / 2  # the ordinal distance is the square of their difference

    def distances(counts: Tensor) -> Tensor:
        """Summed over the ordered pairs of the votes that each row counts."""
        n = counts.sum(-1)
        if ordinal:
            return 2 * (n * (counts @ ranks**2) - (counts @ ranks) ** 2)
        return n**2 - (counts**2).sum(-1)

    def disagreeing(block: Votes) -> float:
        within = distances(block.counts().double())
        if block.probability is not None:  # a soft vote must not disagree with itself
            each = block.one_an_item()
            item = block.item[each.starts[:-1]]
            within.index_add_(0, item, distances(each.counts().double()), alpha=-1)
        return float((within / (block.per_item - 1))[block.per_item > 1].sum())

    by_chance = float(distances(totals) / (totals.sum() - 1))
    return 1 - votes.total(disagreeing) / by_chance if by_chance > 0 else nan


def fleiss_kappa(votes: AllVotes) -> float:
    """Fleiss' kappa, in which each item with two votes or more counts the same."""

    def count(block: Votes) -> tuple[float, Tensor, int]:
        counts = block.counts()[block.per_item > 1].double()
        n = counts.sum(1)
        return float((((counts**2).sum(1) - n) / (n * (n - 1))).sum()), 1 / n @ counts, len(n)

    agreed, shares, n_items = votes.total(count)
    by_chance = float((shares / max(1, n_items)).square().sum())
    return (agreed / n_items - by_chance) / (1 - by_chance) if n_items and by_chance < 1 else nan


class Kappas(NamedTuple):
    first: Tensor
    second: Tensor
    shared: Tensor  # the number of items that both voted on
    kappa: Tensor


def cohen_kappas(votes: AllVotes) -> Kappas:
    """Cohen's kappa for each pair of the busiest sources, on the items that they share."""
    busiest = votes.by_worker.sum(1).argsort(descending=True, stable=True)[:_MOST_PAIRED]
    m, k = len(busiest), votes.n_classes
    place = torch.full((votes.n_workers,), -1).index_copy(0, busiest, torch.arange(m))

    def table(rows: np.ndarray, columns: np.ndarray, n_rows: int) -> sparse.csr_array:
        shape = n_rows, int(columns.max(initial=0)) + 1
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

    def count(block: Votes) -> tuple[np.ndarray, np.ndarray]:
        own = block.where(place[block.worker] >= 0)
        source, item, label = place[own.worker].numpy(), own.item.numpy(), own.label.numpy()
        said = (table(source * k + label, item, m * k) @ table(source, item, m).T).toarray()
        answers = table(source, np.unique(item * k + label, return_inverse=True)[1], m)
        return said.reshape(m, k, m), (answers @ answers.T).toarray()

    # said[a, c, b] is how often a gave the label c on the items that b voted on.
    said, same = votes.total(count)
    shared = said.sum(1)
    by_chance = np.einsum("acb,bca->ab", said, said) / shared.clip(1)
    a, b = np.nonzero(np.triu((shared >= _LEAST_PAIRED) & (by_chance < shared), 1))
    kappa = (same - by_chance)[a, b] / (shared - by_chance)[a, b]
    return Kappas(busiest[a], busiest[b], torch.tensor(shared[a, b]).long(), torch.tensor(kappa))


def worker_statistics(votes: AllVotes, posterior: Column) -> dict[str, Tensor]:
    """For each worker, with the posterior standing in for the truth.

    `coverage`, `overlap` and `conflict` are shares of all items, as in Snorkel: those that the
    worker voted on, voted on with someone else, and was contradicted on. `skill` is accuracy
    corrected for chance: 0 for a worker who answers without looking.
    """
    size, k, tables = votes.n_workers, votes.n_classes, fits_tables(votes)
    habits = votes.by_worker / votes.by_worker.sum(1, keepdim=True).clamp_min(1e-9)

    def count(block: Votes, posterior: Tensor) -> tuple[Tensor, Tensor]:
        company = block.per_item[block.item]
        contradicted = (company > 1) & (block.counts()[block.item, block.label] < company - 0.5)
        kinds = block.mass, block.mass * (company > 1), block.mass * contradicted
        sums = [torch.bincount(block.worker, each.double(), size) for each in kinds]
        if tables:
            confusion = block.tally(posterior)
            seen = confusion.sum(1)
        else:
            confusion = torch.zeros(size, 0, 0)
            each = posterior[block.item] * block.mass[:, None]
            seen = torch.zeros(size, k).index_add_(0, block.worker, each)
        return torch.stack([*sums, block.hits(posterior).sum(1), (seen * habits).sum(1)]), confusion

    sums, confusion = votes.total(count, posterior)
    n, overlap, conflict, hits, by_chance = sums.float()
    return {
        "n_votes": sums[0].round().long(),
        "coverage": n / votes.n_items,
        "overlap": overlap / votes.n_items,
        "conflict": conflict / votes.n_items,
        "accuracy": hits / n,
        "skill": (hits - by_chance) / (n - by_chance).clamp_min(1e-6),
        "confusion": confusion.mT,  # expected counts: workers x classes x labels
    }
