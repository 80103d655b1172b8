"""What a random sample of checked items says about the items that were not checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import torch
from torch import Tensor

from crowdgain.models.intervals import Z_95, wilson_range

_FOLDS = 10
# Cross-validated scores share their training labels, so they vary more than independent ones do
# (Bates, Hastie and Tibshirani 2023). This factor on the variance restores the 95%.
_DEPENDENCE = 1.3
_IMAGINED_MISTAKES = 1.5  # so that a class with no mistake in the sample still has an interval


@dataclass(frozen=True)
class Interval:
    """An estimate, and the range that holds the true value 95 times in 100."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.0%} ({self.low:.0%} to {self.high:.0%})"


@dataclass(frozen=True)
class Audit:
    accuracy: Interval  # of the labels of the items without gold
    majority_accuracy: Interval  # on the same items
    shares: list[Interval]  # of each class, among all items
    # Each audited item's confidence and score, from a forecast that did not see its label.
    confidence: list[float]
    right: list[float]
    more: dict[str, Interval] = field(default_factory=dict)  # a kind's own measures, by name

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        return cls(
            accuracy=Interval(**saved["accuracy"]),
            majority_accuracy=Interval(**saved["majority_accuracy"]),
            shares=[Interval(**share) for share in saved["shares"]],
            confidence=saved["confidence"],
            right=saved["right"],
            more={name: Interval(**each) for name, each in saved.get("more", {}).items()},
        )


def cross_validated(n_items: int, forecast: Callable[[Tensor], Tensor]) -> Tensor:
    """Each item's row of a forecast that did not see its label.

    `forecast` takes a mask of the items to learn from, and gives a row for every item.
    """
    fold = torch.arange(n_items) % _FOLDS
    held_out = torch.cat([forecast(fold != number)[fold == number] for number in fold.unique()])
    return held_out[fold.argsort(stable=True).argsort()]


def effective_size(n_sampled: int, n_others: int) -> float:
    """The other items are a sample too, so an estimate for them has the error of both."""
    return 1 / (1 / n_sampled + 1 / n_others)


def accuracy_of(right: Tensor, n_others: int) -> Interval:
    """The accuracy on `n_others` items, from the cross-validated scores of a sample like them."""
    return wilson(float(right.mean()), effective_size(len(right), n_others) / _DEPENDENCE)


def mean_of(values: Tensor, n_others: int, most: float = math.inf) -> Interval:
    """The same for the mean of a measure from 0 to `most`."""
    variance = float(values.var()) * _DEPENDENCE
    margin = Z_95 * math.sqrt(variance * (1 / len(values) + 1 / n_others))
    return _around(float(values.mean()), margin, most)


def class_shares(
    mean_posterior: Tensor, errors: Tensor, n_others: int, n_items: int
) -> list[Interval]:
    """`errors` is the truth less its forecast, (n_audited, n_classes). `n_others` of all the
    `n_items` have no gold.

    A share is the posterior's, plus its mean error in the sample. That is unbiased however wrong
    the posterior is, and tighter than the sample's own share where it is good.
    """
    unknown = n_others / n_items
    shares = (mean_posterior + unknown * errors.mean(0)).clamp(0, 1)
    variances = errors.var(0) + _IMAGINED_MISTAKES / len(errors)
    margins = Z_95 * unknown * (variances / effective_size(len(errors), n_others)).sqrt()
    return list(map(_around, shares.tolist(), margins.tolist()))


def wilson(share: float, n: float) -> Interval:
    low, high = wilson_range(share, n)
    return Interval(share, min(share, max(0.0, low)), max(share, min(1.0, high)))


def _around(value: float, margin: float, most: float = 1.0) -> Interval:
    return Interval(value, max(0.0, value - margin), min(most, value + margin))
