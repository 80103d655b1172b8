"""What kind of source each worker is: a person, a one-class rule, or a copy of another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from crowdgain.models.votes import Votes

_MOST_COMPARED = 600  # the busiest workers; a copy with few votes does little harm
_MOST_ITEMS = 40_000
_LEAST_OVERLAP = 25

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Sources:
    is_rule: Tensor  # speaks by firing: it votes one class only, or works among many that do
    share: Tensor  # 1 / (the number of voices that say the same thing for the same reason)
    original: Tensor  # the worker that this one copies, or itself
    mostly_rules: bool


def profile_sources(votes: Votes) -> Sources:
    """Find the rules and the copies from the votes alone."""
    is_rule, busy = _one_class_rules(votes), votes.by_worker.sum(1)
    # A source that gives one answer to everything is no rule, only noise.
    noise = is_rule & (busy > 0.95 * votes.n_items)
    if (is_rule & ~noise).sum() >= (busy > 0).sum() / 4 and not _is_a_crowd(votes, ~is_rule):
        is_rule = busy > 0
    chosen = busy.argsort(descending=True, stable=True)[:_MOST_COMPARED]
    likeness = _likeness(votes.take(votes.sample(_MOST_ITEMS)), chosen, is_rule[chosen].numpy())
    share, original = torch.ones(votes.n_workers), torch.arange(votes.n_workers)
    share[chosen] = torch.from_numpy(1 / likeness.sum(1)).float()
    original[chosen] = chosen[(likeness > 0.5).argmax(1)]
    voice = busy * share * ~noise
    return Sources(is_rule, share, original, bool(voice[is_rule].sum() > 0.5 * voice.sum()))


def _is_a_crowd(votes: Votes, members: Tensor) -> bool:
    """Whether these sources meet on items often enough to judge each other."""
    n = votes.where(members[votes.worker]).per_item
    return bool(n.sum() >= 1.8 * (n > 0).sum())


def _one_class_rules(votes: Votes) -> Tensor:
    """One-class sources that are not so by chance, as a person with three votes may be."""
    counts = votes.by_worker.double()
    n, one_class = counts.sum(1), votes.one_class
    by_chance = (counts.sum(0) / n.sum())[counts.argmax(1)] ** n
    if (counts.sum(0) > 0).sum() == 1:
        return one_class
    rate = 0.5  # of rules among sources, by EM on the two-part mixture
    for _ in range(50):
        belief = one_class * rate / (rate + (1 - rate) * by_chance)
        rate = max(float(belief[n > 1].sum() / ((n > 1).sum() + 1)), 1e-4)
    return belief > (0.5 if rate > 0.5 else 0.99)


def _likeness(votes: Votes, chosen: Tensor, is_rule: NDArray[np.bool_]) -> Matrix:
    """How much of each chosen worker's voice each other one repeats, from 0 to 1."""
    k, size = votes.n_classes, len(chosen)
    position = torch.full((votes.n_workers,), -1)
    position[chosen] = torch.arange(size)
    votes = votes.where((position[votes.worker] >= 0) & (votes.mass > 0.5))
    column, ones = position[votes.worker].numpy(), np.ones(len(votes))
    item, label = votes.item.numpy(), votes.label.numpy()

    def together(rows: NDArray[np.int64]) -> Matrix:
        rows = np.unique(rows, return_inverse=True)[1]
        matrix = sparse.csr_array((ones, (rows, column)), shape=(len(rows) + 1, size))
        return (matrix.T @ matrix).toarray()

    both, same = together(item), together(item * k + label)
    n = np.maximum(both.diagonal(), 1)
    habits = np.bincount(column * k + label, minlength=size * k).reshape(size, k) / n[:, None]
    chance = habits @ habits.T
    kappa = (same / np.maximum(both, 1) - chance) / np.maximum(1 - chance, 1e-9)
    comparable = (both >= _LEAST_OVERLAP) & np.outer(~is_rule, ~is_rule) & ~np.eye(size, dtype=bool)

    likeness = _shared_errors(kappa, comparable, both) * both / n[:, None]
    jaccard = same / np.maximum(n[:, None] + n - same, 1)
    likeness = np.where(np.outer(is_rule, is_rule), jaccard**2, likeness)
    np.fill_diagonal(likeness, 1)
    return likeness


def _shared_errors(kappa: Matrix, comparable: NDArray[np.bool_], both: Matrix) -> Matrix:
    """The part of each pair's agreement that their skill does not explain.

    Two experts agree too, so agreement alone proves nothing. For independent workers
    kappa(a, b) = kappa(a, r) kappa(b, s) / kappa(r, s), and outsiders r and s act as judges.
    """
    excess = np.zeros_like(kappa)
    for close in (0.98, 0.85, 0.6, 0.45, 0.3):
        suspects = comparable & (kappa > close)
        if not suspects.any():
            continue
        judges = (comparable & ~suspects).astype(float)
        judged = kappa * judges
        paths, between = judges @ judges @ judges, judges @ judged @ judges
        expected = (judged @ judges @ judged) / np.maximum(between, 1e-9)
        noise = 1.5 / np.sqrt(np.maximum(both, 1))
        sure = suspects & (between > (0.03 + noise) * paths) & (kappa - expected > 0.25 + noise)
        unexplained = (kappa - expected.clip(0, 0.9)) / (1 - expected.clip(0, 0.9))
        excess = np.maximum(excess, np.where(sure, unexplained, 0))
    return excess.clip(0, 1)
