"""What a random sample of checked items says about the items that were not checked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

_Z = 1.96  # for 95%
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
    more: dict[str, Interval] = field(default_factory=dict)  # a task's own measures, by name

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Audit:
        accuracies = Interval(**saved["accuracy"]), Interval(**saved["majority_accuracy"])
        shares = [Interval(**share) for share in saved["shares"]]
        more = {name: Interval(**each) for name, each in saved.get("more", {}).items()}
        return cls(*accuracies, shares, saved["confidence"], saved["right"], more)


def right_shares(forecasts: Tensor, labels: Tensor) -> Tensor:
    """1 where the likeliest class is the label, and 1/t where it is among t that tie."""
    top = forecasts == forecasts.amax(1, keepdim=True)
    return (top & (labels[:, None] == torch.arange(top.shape[1]))).sum(1) / top.sum(1)


def estimate(
    shares: Tensor, gold: Tensor, audited: Tensor, forecasts: Tensor, counts: Tensor
) -> Audit:
    """`shares` is the mean posterior. `forecasts` and the votes' `counts` are of the audited items,
    and never saw their labels."""
    labels = gold[audited]
    target = torch.nn.functional.one_hot(labels, len(shares))
    right, majority = right_shares(forecasts, labels), right_shares(counts, labels)
    return audit_of(shares, gold >= 0, target - forecasts, forecasts.amax(1), right, majority)


def audit_of(
    shares: Tensor,
    has_gold: Tensor,
    errors: Tensor,
    confidence: Tensor,
    right: Tensor,
    majority: Tensor,
) -> Audit:
    """The last four have a row an audited item: the truth less its forecast, that forecast's
    confidence and score, and majority vote's score."""
    # The other items are a sample too, so each comparison has the error of both.
    n, n_others = len(right), int((~has_gold).count_nonzero())
    size, unknown = 1 / (1 / n + 1 / n_others), n_others / len(has_gold)
    # A share is the posterior's, plus its mean error in the sample. That is unbiased however wrong
    # the posterior is, and tighter than the sample's own share where it is good.
    shares = (shares + unknown * errors.mean(0)).clamp(0, 1)
    margins = _Z * unknown * ((errors.var(0) + _IMAGINED_MISTAKES / n) / size).sqrt()
    return Audit(
        cross_validated(right, n_others),
        wilson(float(majority.mean()), size),
        [
            Interval(share, max(0.0, share - margin), min(1.0, share + margin))
            for share, margin in zip(shares.tolist(), margins.tolist(), strict=True)
        ],
        confidence.tolist(),
        right.tolist(),
    )


def mean_of(values: Tensor, n_others: int, most: float = math.inf) -> Interval:
    """The mean on `n_others` items of a measure from 0 to `most`, from a cross-validated sample."""
    mean, variance = float(values.mean()), float(values.var()) * _DEPENDENCE
    margin = _Z * math.sqrt(variance * (1 / len(values) + 1 / n_others))
    return Interval(mean, max(0.0, mean - margin), min(most, mean + margin))


def f1_by_item(chosen: Tensor, truth: Tensor) -> Tensor:
    """Numbers whose mean is the micro-F1 of two masks, and whose variance gives its error."""
    hits, sizes = 2.0 * (chosen & truth).sum(1), (chosen.sum(1) + truth.sum(1)).float()
    if not sizes.any():
        return torch.ones(len(sizes))
    f1 = hits.sum() / sizes.sum()
    return f1 + (hits - f1 * sizes) / sizes.mean()


def cross_validated(right: Tensor, n_others: int) -> Interval:
    """The accuracy on `n_others` items, from the scores of a sample of items like them."""
    return wilson(float(right.mean()), 1 / (1 / len(right) + 1 / n_others) / _DEPENDENCE)


def wilson(share: float, n: float) -> Interval:
    """Wilson's interval for a share of n, which stays sound near 0 and 1."""
    extra = _Z**2 / n
    centre = (share + extra / 2) / (1 + extra)
    margin = _Z * math.sqrt(share * (1 - share) / n + extra / (4 * n)) / (1 + extra)
    return Interval(
        share, max(0.0, min(share, centre - margin)), min(1.0, max(share, centre + margin))
    )
