"""An interval for the gain on held-out items."""

from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.objectives.divergences import Divergence
from crowdgain.models.objectives.mig import agreement

_MAX_PARTNERS = 2000


class InformationEstimate(NamedTuple):
    """A lower bound on the f-mutual information, with a confidence interval for that bound."""

    value: float
    low: float
    high: float
    n_held_out: int

    def __str__(self) -> str:
        return (
            f"at least {self.value:.4f} (interval {self.low:.4f} to {self.high:.4f}, "
            f"{self.n_held_out:,} held-out items); a lower bound: better models may find more"
        )


def held_out_gain(
    a: Tensor, b: Tensor, prior: Tensor, divergence: Divergence, level: float
) -> InformationEstimate:
    """MIG^f on items in random order. Its variance follows from each item's influence."""
    n = len(a)
    rewards = divergence.reward(agreement(a, b, prior))
    as_a, as_b = torch.zeros(2, n, dtype=a.dtype)
    partners = min(n - 1, _MAX_PARTNERS, max(20, 10**7 // n))
    for shift in range(1, partners + 1):
        penalties = divergence.penalty(agreement(a, b.roll(-shift, 0), prior)) / partners
        as_a += penalties
        as_b += penalties.roll(shift)
    value = float(rewards.mean() - as_a.mean())
    margin = NormalDist().inv_cdf((1 + level) / 2) * float((rewards - as_a - as_b).std()) / n**0.5
    return InformationEstimate(value, value - margin, value + margin, n)
