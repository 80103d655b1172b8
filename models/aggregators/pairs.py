"""How the busiest sources vote on the items that they share."""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.blocks import AllVotes

_MOST_COMPARED = 300  # a source with few votes can do little harm
_MOST_ITEMS, _MOST_CELLS = 40_000, 2 * 10**7

Matrix = NDArray[np.float64]


class Pairs:
    """Counts on a sample of the items. Every matrix has a row for each of the `chosen` sources."""

    def __init__(self, votes: AllVotes) -> None:
        k = votes.n_classes
        most = min(_MOST_COMPARED, int((_MOST_CELLS / k) ** 0.5))
        self.chosen = votes.by_worker.sum(1).argsort(descending=True, stable=True)[:most]
        size, position = len(self.chosen), torch.full((votes.n_workers,), -1)
        position[self.chosen] = torch.arange(size)
        some = votes.take(votes.sample(_MOST_ITEMS))
        some = some.where((position[some.worker] >= 0) & (some.mass > 0.5))
        source, item, label = (x.numpy() for x in (position[some.worker], some.item, some.label))
        self._voted, self._said = (
            _ones(item, source, size),
            _ones(item, source * k + label, size * k),
        )
        alike = _ones(np.unique(item * k + label, return_inverse=True)[1], source, size)
        self.n_items = some.n_items
        self.labels: Matrix = self._said.sum(0).reshape(size, k)  # how often each gave each label
        self.shared: Matrix = (self._voted.T @ self._voted).toarray()  # items that both voted on
        self.same: Matrix = (alike.T @ alike).toarray()  # and gave the same label

    def chance(self) -> Matrix:
        """How often each pair would agree if both kept their habits on those items but guessed."""
        habits = (self._said.T @ self._voted).toarray().reshape(*self.labels.shape, -1)
        return np.einsum("alb,bla->ab", habits, habits) / np.maximum(self.shared, 1) ** 2


def _ones(rows: NDArray[np.int64], columns: NDArray[np.int64], width: int) -> sparse.csr_array:
    shape = (rows.max(initial=0) + 1, width)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
