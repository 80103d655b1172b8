"""What the votes of one prompt or one worker share, and the doubt that this adds to the scores.

A model may suit some prompts, and a worker may like its style. A hundred such votes then say less
than a hundred independent ones. The variance of those leanings is estimated from the residuals,
pooled over all the contestants, so that a few judges are enough to show it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import sparse, special
from torch import Tensor

from crowdgain.models.pairwise.votes import Contest

_DRAWS_AT_ONCE = 50
_MIN_BATCHES, _MAX_BATCHES = 2, 16
_MAX_NUMBERS = 2**24  # in all the draws
_MIN_DEGREES = 2
_NEGLIGIBLE = 0.02  # of the variance that independent votes leave


class Residuals(NamedTuple):
    """Of some votes or comparisons, each along its difference of scores."""

    contest: Contest  # with a comparison for each
    slope: Tensor  # of its log-likelihood
    curvature: Tensor
    influence: Tensor  # its part of the scores' precision


def shared_noise(residuals: Residuals, cluster: Tensor) -> Tensor:
    """A root of the covariance that clusters add to the likelihood's slope: (n_contestants, any).

    A cell is one contestant in one cluster, and has one leaning.
    """
    contest = residuals.contest
    n = len(contest.names)
    own = torch.cat([contest.left, contest.right]).numpy()
    other = torch.cat([contest.right, contest.left]).numpy()
    cell, keys = pd.factorize(cluster.repeat(2).numpy() * n + own)
    contestant = keys % n
    slope = torch.cat([residuals.slope, -residuals.slope]).numpy()
    curvature, influence = (each.repeat(2).numpy() for each in residuals[2:])

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, len(keys))

    def response(weights: np.ndarray) -> sparse.csr_array:
        """Of each contestant's slope to each cell's leaning."""
        of_others = sparse.csr_array((-weights, (cell, other)), (len(keys), n))
        places = np.arange(len(keys)), contestant
        return of_others + sparse.csr_array((by_cell(weights), places), of_others.shape)

    # What a cell's squared residual gains for each unit of variance, beyond its votes' own squares.
    whole = response(curvature).power(2).sum(1)
    beyond = (whole - 2 * by_cell(curvature**2)).clip(0) * (by_cell(np.ones(len(cell))) > 1)
    # The score has taken up the rest of each residual.
    free = 1 - by_cell(curvature) / np.bincount(own, curvature, n)[contestant].clip(1e-12)
    gains = free**2 * beyond
    excess = (free * (beyond > 0)) @ (by_cell(slope) ** 2 - free * by_cell(slope**2))
    variance = excess / (gains.sum() + 1)
    if gains.sum() > 1:
        # Few cells leave the whole variance in doubt, as in Student's t.
        n_cells = gains.sum() ** 2 / (gains @ gains)
        degrees = max(_MIN_DEGREES, n_cells * np.average(free, weights=gains) * (n - 1) / n)
        widening = (special.stdtrit(degrees, 0.975) / special.ndtri(0.975)) ** 2
        variance += (widening - 1) * (variance + curvature.sum() / beyond.sum())
    if variance * beyond.sum() <= _NEGLIGIBLE * curvature.sum():
        return torch.zeros(n, 0, dtype=torch.float64)

    spread = np.sqrt(variance * beyond / whole.clip(1e-12))
    return _drawn_root((sparse.diags_array(spread) @ response(influence))[beyond > 0].T)


def _drawn_root(root: sparse.csr_array) -> Tensor:
    """One with far fewer columns, and about the same covariance."""
    root, n_cells = root.astype(np.float32), root.shape[1]
    n_batches = np.clip(_MAX_NUMBERS // (n_cells * _DRAWS_AT_ONCE), _MIN_BATCHES, _MAX_BATCHES)
    rng = np.random.default_rng(0)
    shape = n_cells, _DRAWS_AT_ONCE
    draws = np.hstack([root @ (rng.random(shape, np.float32) - 0.5) for _ in range(n_batches)])
    return torch.from_numpy(
        draws * (12 / draws.shape[1]) ** 0.5
    ).double()  # 1 / 12 is their variance
