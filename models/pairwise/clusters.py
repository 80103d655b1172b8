"""What the votes of one prompt or one worker share, and the doubt that this adds to the scores.

A model may suit some prompts, and a worker may like its style. A hundred such votes then say less
than a hundred independent ones. The variance of those leanings is estimated from the residuals,
pooled over all the contestants, so that a few judges are enough to show it.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse, special
from torch import Tensor

from crowdgain.models.pairwise.votes import Contest

_N_DRAWS = 400
_DRAWS_AT_ONCE = 40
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
    keys, cell = np.unique_inverse(cluster.repeat(2).numpy() * n + own)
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
    if variance * beyond.sum() <= _NEGLIGIBLE * curvature.sum():
        return torch.zeros(n, 0, dtype=torch.float64)

    # Few cells leave the variance itself in doubt, as in Student's t.
    degrees = (gains.sum() ** 2 / (gains @ gains)) * np.average(free, weights=gains)
    variance *= (special.stdtrit(max(2, degrees), 0.975) / special.ndtri(0.975)) ** 2
    spread = np.sqrt(variance * beyond / whole.clip(1e-12) / _N_DRAWS)
    noise = (sparse.diags_array(spread) @ response(influence))[beyond > 0].T
    rng = np.random.default_rng(0)
    draws = [
        noise @ rng.standard_normal((noise.shape[1], _DRAWS_AT_ONCE))
        for _ in range(_N_DRAWS // _DRAWS_AT_ONCE)
    ]
    return torch.from_numpy(np.hstack(draws))
