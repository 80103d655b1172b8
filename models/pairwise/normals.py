"""What is known of some margins, as normal distributions."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

_MIN_REMAINDER = 1e-6


class Evidence(NamedTuple):
    """The likelihood exp(shift * margin - precision * margin² / 2). Zeros say nothing."""

    shift: Tensor
    precision: Tensor

    def summed(self, group: Tensor, n_groups: int) -> Self:
        return type(self)(*(torch.bincount(group, part, n_groups) for part in self))

    def in_float64(self) -> Self:
        return type(self)(*(part.double() for part in self))

    def blurred(self, variance: float) -> Self:
        """What it says of a number that differs from the margin by this much noise."""
        damping = 1 + variance * self.precision
        return type(self)(self.shift / damping, self.precision / damping)

    def lerp(self, other: Self, weight: float) -> Self:
        return type(self)(*(own.lerp(new, weight) for own, new in zip(self, other, strict=True)))


class Belief(NamedTuple):
    mean: Tensor
    variance: Tensor

    def take(self, rows: Tensor) -> Self:
        return type(self)(*(part.index_select(0, rows) for part in self))

    @property
    def spread(self) -> float:
        """The standard deviation of a random one of the margins, whose mean is zero."""
        return float((self.mean.square() + self.variance).mean().sqrt())

    def in_float32(self) -> Self:
        return type(self)(*(part.float() for part in self))

    def given(self, evidence: Evidence) -> Self:
        growth = 1 + self.variance * evidence.precision
        return type(self)(
            (self.mean + self.variance * evidence.shift) / growth, self.variance / growth
        )

    def without(self, evidence: Evidence, max_variance: Tensor) -> Self:
        """As it would be, had this evidence been held out."""
        least = self.variance / max_variance + _MIN_REMAINDER
        remainder = (1 - self.variance * evidence.precision).maximum(least)
        pull = evidence.shift - evidence.precision * self.mean
        variance = self.variance / remainder
        return type(self)(self.mean - variance * pull, variance)
