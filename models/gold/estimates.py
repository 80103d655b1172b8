"""What a random sample of checked items says about the items that were not checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from crowdgain.models.intervals import Z_95, wilson_range

_FOLDS = 10
# Cross-validated scores share their training labels, so they vary more than independent ones do
# (Bates, Hastie and Tibshirani 2023). This factor on the variance restores the 95%.
DEPENDENCE = 1.2


@dataclass(frozen=True)
class Interval:
    """An estimate, and the range that holds the true value 95 times in 100."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.0%} ({self.low:.0%} to {self.high:.0%})"

    def with_skipped(self, skipped: float, most: float = 1.0) -> "Interval":
        """From that of the answered items, for a measure from 0 to `most`. The share that was
        `skipped` counts as the worst at one end, the best at the other, and half in between."""
        answered = 1 - skipped
        return Interval(
            value=answered * self.value + skipped * most / 2,
            low=answered * self.low,
            high=answered * self.high + skipped * most,
        )

    def as_metrics(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def as_decimals(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True)
class Audit:
    """It is about the items without gold that the sample was drawn from, and no others."""

    accuracy: Interval
    majority_accuracy: Interval
    shares: list[Interval]  # of each class, among all the items
    # Each audited item's confidence and score, from a forecast that did not see its label.
    confidence: list[float]
    right: list[float]
    weights: list[float]  # see `SampleEstimator`
    more: dict[str, Interval] = field(default_factory=dict)  # macro-F1 and the like, by name
    largest_class_accuracy: float = 0.0  # of always answering that class
    skipped: float = 0.0
    n_covered: int = 0
    n_uncovered: int = 0  # the items without gold that it says nothing of

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        parsed: dict[str, Any] = {
            "weights": saved.get("weights") or [1.0] * len(saved["right"]),
            "accuracy": Interval(**saved["accuracy"]),
            "majority_accuracy": Interval(**saved["majority_accuracy"]),
            "shares": [Interval(**share) for share in saved["shares"]],
            "more": {name: Interval(**each) for name, each in saved.get("more", {}).items()},
        }
        return cls(**saved | parsed)


def cross_validated(n_items: int, forecast: Callable[[Tensor], Tensor]) -> Tensor:
    """Each item's row of a forecast that did not see its label.

    `forecast` takes a mask of the items to learn from, and gives a row for every item.
    """
    fold = torch.arange(n_items) % _FOLDS
    held_out = torch.cat([forecast(fold != number)[fold == number] for number in fold.unique()])
    return held_out[fold.argsort(stable=True).argsort()]


@dataclass(frozen=True)
class SampleEstimator:
    """From the cross-validated scores of a sample to those of `n_others` items like it.

    Attributes:
        weights: How many of the others each answer stands for, up to a factor.
        skipped: The share of the sample that got no answer.
    """

    weights: Tensor
    n_others: int
    skipped: float = 0.0

    def accuracy(self, right: Tensor, surer_by: float = 0.0) -> Interval:
        """`surer_by` is how much more of the others than of the sample are expected to be right.

        To add it takes out the luck of having drawn easy items or hard ones.
        """
        share = min(1.0, max(0.0, float(self.average(right)) + surer_by))
        unseen = 0.5 / (self._size + 1)  # no sample shows that all are right, or none
        found = replace(wilson(share, self._size), value=min(1 - unseen, max(unseen, share)))
        return found.with_skipped(self.skipped)

    def mean(self, values: Tensor, most: float) -> Interval:
        """Of a measure from 0 to `most`."""
        margin = Z_95 * math.sqrt(float(self._variance(values)) * DEPENDENCE / self._size)
        value = min(most, max(0.0, float(self.average(values))))
        answered = Interval(value, max(0.0, value - margin), min(most, value + margin))
        return answered.with_skipped(self.skipped, most)

    def average(self, values: Tensor) -> Tensor:
        return self.weights.double() @ values.double() / self.weights.double().sum()

    def _variance(self, values: Tensor) -> Tensor:
        """An item's part in the variance of a weighted mean goes by the square of its weight."""
        n = len(values)
        squares = (values.double() - self.average(values)).square()
        parts = self.weights.double().square()
        return parts @ squares / parts.sum() * n / max(1, n - 1)

    @property
    def _size(self) -> float:
        """The other items are a sample too, so an estimate for them has the error of both."""
        n_sampled = float(self.weights.sum() ** 2 / self.weights.square().sum())
        return 1 / (1 / n_sampled + 1 / self.n_others)


def wilson(share: float, n: float) -> Interval:
    low, high = wilson_range(share, n)
    return Interval(share, min(share, max(0.0, low)), max(share, min(1.0, high)))
