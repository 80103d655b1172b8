"""What a random sample of checked items says about the items that were not checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from crowdgain.models.forecasts import f1_by_class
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

    def as_decimals(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True)
class Audit:
    """It is about the items without gold that the sample was drawn from, and no others."""

    accuracy: Interval
    majority_accuracy: Interval
    shares: list[Interval]  # of each class, among those items and the ones with gold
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
        weights: How many items each answer stands for, up to a factor.
        skipped: The share of the sample that got no answer. It could have any score, so it counts
            as the worst at one end of an interval, the best at the other, and half in between.
    """

    weights: Tensor
    n_others: int
    skipped: float = 0.0

    def accuracy(self, right: Tensor, is_cross_validated: bool = True) -> Interval:
        size = self._size / (_DEPENDENCE if is_cross_validated else 1)
        return self._with_skipped(wilson(float(self.average(right)), size), most=1.0)

    def mean(self, values: Tensor, most: float) -> Interval:
        """Of a measure from 0 to `most`."""
        margin = Z_95 * math.sqrt(float(self._variance(values)) * _DEPENDENCE / self._size)
        return self._with_skipped(_around(float(self.average(values)), margin, most), most)

    def macro_f1(self, credit: Tensor, truth: Tensor) -> Interval:
        """Both have the shape (n_audited, n_classes). The interval is by the delta method."""
        hits = credit * truth
        f1 = f1_by_class(self.average(hits), self.average(credit), self.average(truth))
        is_seen = ~f1.isnan()
        if not is_seen.any():
            return Interval(1.0, 0.0, 1.0)
        sizes = (credit + truth)[:, is_seen]
        influence = (2 * hits[:, is_seen] - f1[is_seen] * sizes) / self.average(sizes)
        # The few items of a rare class may show no mistake, or nothing else.
        unseen = _IMAGINED_MISTAKES / (sizes.sum(0) + 2).square()
        variance = self._variance(influence.mean(1)) / self._size + unseen.mean() / len(unseen)
        margin = Z_95 * math.sqrt(float(variance) * _DEPENDENCE)
        return self._with_skipped(_around(float(f1.nanmean()), margin), most=1.0)

    def class_shares(self, mean_posterior: Tensor, errors: Tensor, n_items: int) -> list[Interval]:
        """Among `n_items`, of which all but the others have gold. `errors` is the truth less its
        forecast, (n_audited, n_classes).

        A share is the posterior's, plus its mean error in the sample. That is unbiased however
        wrong the posterior is, and tighter than the sample's own share where it is good.
        """
        unknown = self.n_others / n_items
        shares = (mean_posterior + unknown * self.average(errors)).clamp(0, 1)
        variances = self._variance(errors) + _IMAGINED_MISTAKES / len(errors)
        margins = Z_95 * unknown * (variances / self._size).sqrt()
        answered = map(_around, shares.tolist(), margins.tolist())
        return [replace(self._with_skipped(each, most=1.0), value=each.value) for each in answered]

    def average(self, values: Tensor) -> Tensor:
        return self.weights.double() @ values.double() / self.weights.double().sum()

    def _variance(self, values: Tensor) -> Tensor:
        """An item's part in the variance of a weighted mean goes by the square of its weight."""
        n = len(values)
        squares = (values - self.average(values)).square()
        return replace(self, weights=self.weights.square()).average(squares) * n / max(1, n - 1)

    @property
    def _size(self) -> float:
        """The other items are a sample too, so an estimate for them has the error of both."""
        n_sampled = float(self.weights.sum() ** 2 / self.weights.square().sum())
        return 1 / (1 / n_sampled + 1 / self.n_others)

    def _with_skipped(self, of_answered: Interval, most: float) -> Interval:
        answered = 1 - self.skipped
        return Interval(
            value=answered * of_answered.value + self.skipped * most / 2,
            low=answered * of_answered.low,
            high=answered * of_answered.high + self.skipped * most,
        )


def wilson(share: float, n: float) -> Interval:
    low, high = wilson_range(share, n)
    return Interval(share, min(share, max(0.0, low)), max(share, min(1.0, high)))


def _around(value: float, margin: float, most: float = 1.0) -> Interval:
    return Interval(value, max(0.0, value - margin), min(most, value + margin))
