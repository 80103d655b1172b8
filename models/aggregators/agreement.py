"""How the sources behave: descriptive statistics for the review."""

from __future__ import annotations

from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from crowdgain.models.aggregators.aggregator import fits_tables
from crowdgain.models.votes import Votes

_MOST_PAIRED, _LEAST_PAIRED = 40, 10


def krippendorff_alpha(votes: Votes, ordinal: bool = False) -> float:
    """Krippendorff's alpha, for nominal labels or ordered ones; NaN if no item has two votes."""
    paired = votes.per_item[votes.item] > 1
    totals = torch.bincount(votes.label, votes.mass.double() * paired, votes.n_classes)
    ranks = totals.cumsum(0) - totals / 2  # the ordinal distance is the square of their difference

    def distances(counts: Tensor) -> Tensor:
        """Summed over the ordered pairs of the votes that each row counts."""
        n = counts.sum(-1)
        if ordinal:
            return 2 * (n * (counts @ ranks**2) - (counts @ ranks) ** 2)
        return n**2 - (counts**2).sum(-1)

    disagreeing = 0.0
    for _, block in votes.blocks:
        within = distances(block.counts().double())
        if not (block.mass == 1).all():  # a soft vote must not disagree with itself
            each = replace(block, item=block.ballot, n_items=int(block.ballot[-1]) + 1)
            item = block.item.new_zeros(each.n_items).scatter_(0, block.ballot, block.item)
            within.index_add_(0, item, distances(each.counts().double()), alpha=-1)
        disagreeing += float((within / (block.per_item - 1))[block.per_item > 1].sum())
    by_chance = float(distances(totals) / (totals.sum() - 1))
    return 1 - disagreeing / by_chance if by_chance > 0 else nan


def fleiss_kappa(votes: Votes) -> float:
    """Fleiss' kappa, in which each item with two votes or more counts the same."""
    agreed, n_items, shares = 0.0, 0, torch.zeros(votes.n_classes, dtype=torch.float64)
    for _, block in votes.blocks:
        counts = block.counts()[block.per_item > 1].double()
        n = counts.sum(1)
        agreed += float((((counts**2).sum(1) - n) / (n * (n - 1))).sum())
        shares += (counts / n[:, None]).sum(0)
        n_items += len(n)
    by_chance = float((shares / max(1, n_items)).square().sum())
    return (agreed / n_items - by_chance) / (1 - by_chance) if n_items and by_chance < 1 else nan


class Kappas(NamedTuple):
    first: Tensor
    second: Tensor
    shared: Tensor  # the number of items that both voted on
    kappa: Tensor


def cohen_kappas(votes: Votes) -> Kappas:
    """Cohen's kappa for each pair of the busiest sources, on the items that they share."""
    busiest = votes.by_worker.sum(1).argsort(descending=True, stable=True)[:_MOST_PAIRED]
    m, k = len(busiest), votes.n_classes
    place = torch.full((votes.n_workers,), -1).index_copy(0, busiest, torch.arange(m))
    own = votes.where(place[votes.worker] >= 0)
    source, item, label = place[own.worker].numpy(), own.item.numpy(), own.label.numpy()

    def table(rows: np.ndarray, columns: np.ndarray, n_rows: int) -> sparse.csr_array:
        shape = n_rows, int(columns.max()) + 1
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

    # said[a, c, b] is how often a gave the label c on the items that b voted on.
    said = (table(source * k + label, item, m * k) @ table(source, item, m).T).toarray()
    said = said.reshape(m, k, m)
    answers = table(source, np.unique(item * k + label, return_inverse=True)[1], m)
    shared, same = said.sum(1), (answers @ answers.T).toarray()
    by_chance = np.einsum("acb,bca->ab", said, said) / shared.clip(1)
    a, b = np.nonzero(np.triu((shared >= _LEAST_PAIRED) & (by_chance < shared), 1))
    kappa = (same - by_chance)[a, b] / (shared - by_chance)[a, b]
    return Kappas(busiest[a], busiest[b], torch.tensor(shared[a, b]).long(), torch.tensor(kappa))


def worker_statistics(votes: Votes, posterior: Tensor) -> dict[str, Tensor]:
    """For each worker, with the posterior standing in for the truth.

    `coverage`, `overlap` and `conflict` are shares of all items, as in Snorkel: those that the
    worker voted on, voted on with someone else, and was contradicted on. `skill` is accuracy
    corrected for chance: 0 for a worker who answers without looking.
    """
    size, k = votes.n_workers, votes.n_classes
    overlap, conflict, hits, by_chance = torch.zeros(4, size)
    n = votes.by_worker.sum(1)
    habits = votes.by_worker / n.clamp_min(1e-9)[:, None]
    confusion = torch.zeros((size, k, k) if fits_tables(votes) else (size, 0, 0))
    for span, block in votes.blocks:
        company = block.per_item[block.item]
        contradicted = (company > 1) & (block.counts()[block.item, block.label] < company - 0.5)
        overlap += torch.bincount(block.worker, block.mass * (company > 1), size)
        conflict += torch.bincount(block.worker, block.mass * contradicted, size)
        hits += block.hits(posterior[span]).sum(1)
        seen = torch.zeros(size, k).index_add_(
            0, block.worker, posterior[span][block.item] * block.mass[:, None]
        )
        by_chance += (seen * habits).sum(1)
        if fits_tables(votes):
            confusion += block.tally(posterior[span])
    return {
        "n_votes": n.round().long(),
        "coverage": n / votes.n_items,
        "overlap": overlap / votes.n_items,
        "conflict": conflict / votes.n_items,
        "accuracy": hits / n,
        "skill": (hits - by_chance) / (n - by_chance).clamp_min(1e-6),
        "confusion": confusion.mT,  # expected counts: workers x classes x labels
    }
