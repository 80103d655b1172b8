"""How the sources behave: descriptive statistics for the review."""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import fits_tables
from crowdgain.models.votes import Votes


def krippendorff_alpha(votes: Votes) -> float:
    """Krippendorff's alpha for nominal labels; NaN if no item has two votes."""
    disagreeing, totals = 0.0, torch.zeros(votes.n_classes, dtype=torch.float64)
    for _, block in votes.blocks:
        counts = block.counts()[block.per_item > 1].double()
        n = counts.sum(1)
        own = torch.bincount(block.item, block.mass**2, block.n_items)[block.per_item > 1]
        # A soft vote must not be counted as disagreeing with itself.
        disagreeing += float(((n**2 - (counts**2).sum(1) - (n - own)) / (n - 1)).sum())
        totals += counts.sum(0)
    by_chance = float((totals.sum() ** 2 - (totals**2).sum()) / (totals.sum() - 1))
    return 1 - disagreeing / by_chance if by_chance > 0 else float("nan")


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
