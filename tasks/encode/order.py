"""Order the items by their votes and features.

Folds, batches and rounding follow that order, so no id and no row's place can change a label.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode.view import View


def content_order(problem: Problem, views: Sequence[View]) -> tuple[Tensor, Tensor]:
    """The items in that order, and `Problem.alike`."""
    named = problem.named_classes
    sizes = named.by_worker.sum(0).round().long().numpy()
    of_class = 1 + sizes * 40_503 % 65_521 / 65_521  # by its size, since a name must not count
    by_votes = named.joined(partial(_signatures, of_class))
    if named is not problem.votes:  # who voted for no class, or with which probabilities
        by_votes += problem.votes.joined(lambda block: _signatures(of_class, block.cast))
    n_items = len(by_votes)
    alike = _ranks(by_votes.numpy())
    for view in views:
        alike = _ranks(alike * n_items + _ranks(view.signatures))
    order = np.argsort(alike * n_items + np.arange(n_items))  # stable, and several times as fast
    return torch.from_numpy(order), torch.from_numpy(alike)


def _ranks(values: NDArray[Any]) -> NDArray[np.int64]:
    """From 0, without gaps. Equals share one."""
    return np.unique(values, return_inverse=True)[1]


def fixed_noise(size: int) -> NDArray[np.float64]:
    """Weights under which different rows have different sums."""
    return np.random.default_rng(0).random(size)


def _signatures(of_class: NDArray[Any], votes: Votes) -> Tensor:
    of_cell = np.outer(fixed_noise(votes.n_workers), of_class[: votes.n_classes]).ravel()
    of_vote = of_cell[votes.cell] * votes.mass.numpy()
    return torch.from_numpy(np.bincount(votes.item, of_vote, votes.n_items)).double()
