"""How some sources vote on the items that they share."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.votes import Votes

Matrix = NDArray[np.float64]


class Pairs:
    """Counts for each pair of sources. A soft vote counts only for a class that it finds likely.

    Attributes:
        labels: How often each gave each label, (n_sources, n_classes).
        shared: The items that both voted on, (n_sources, n_sources).
        same: Those of them on which both gave the same label.
    """

    def __init__(self, votes: Votes) -> None:
        votes = votes.where(votes.mass > 0.5)
        item = votes.item.numpy()
        source = votes.worker.numpy()
        _, answer = np.unique(item * votes.n_classes + votes.label.numpy(), return_inverse=True)
        answered = _ones(answer, source, votes.n_workers)
        self._voted = _ones(item, source, votes.n_workers)
        self._said = _ones(item, votes.cell.numpy(), votes.n_workers * votes.n_classes)
        self.n_items = votes.n_items
        self.labels: Matrix = self._said.sum(0).reshape(votes.n_workers, votes.n_classes)
        self.shared: Matrix = (self._voted.T @ self._voted).toarray()
        self.same: Matrix = (answered.T @ answered).toarray()

    def habits(self) -> Matrix:
        """At [a, c, b], how often a gave the label c on the items that b voted on."""
        return (self._said.T @ self._voted).toarray().reshape(*self.labels.shape, -1)


def same_by_chance(habits: Matrix) -> Matrix:
    """How often each pair would agree if both guessed by their `habits`, times `shared` squared."""
    return np.einsum("acb,bca->ab", habits, habits)


def _ones(rows: NDArray[np.int64], columns: NDArray[np.int64], width: int) -> sparse.csr_array:
    shape = (rows.max(initial=0) + 1, width)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
