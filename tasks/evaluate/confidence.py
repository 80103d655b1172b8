"""Whether the confidence is honest, and how many labels remain at each threshold of it."""

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.gold.class_estimates import others_among
from crowdgain.models.gold.estimates import Audit, Interval, SampleEstimator, wilson
from crowdgain.models.problem import Problem
from crowdgain.tasks.kinds.learner import Evaluation

_THRESHOLDS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_MAX_BINS = 8
_MIN_BIN = 20  # checked items


class Threshold(NamedTuple):
    least: float
    n_items: int
    confidence: float  # the mean, or NaN if no item is left
    n_checked: int
    accuracy: Interval | None


class Bin(NamedTuple):
    """Checked items of about the same confidence."""

    confidence: float  # their mean
    accuracy: Interval
    n_checked: int


def calibration(scored: Evaluation, audit: Audit | None) -> list[Bin]:
    """By the truth, or else by the audit. The bins have about the same number of items.

    An audit draws mostly by the confidence, so within a bin its items need no weights.
    """
    said, right, audit = _checked(scored, audit)
    skipped = audit.skipped if audit else 0.0
    n_bins = min(_MAX_BINS, len(said) // _MIN_BIN)
    if not n_bins:
        return []
    edges = said.sort().values[torch.arange(1, n_bins) * len(said) // n_bins]
    of_item = torch.bucketize(said, edges, right=True)  # so that equals stay together
    bins = []
    for is_own in (of_item == number for number in of_item.unique()):
        n_checked = int(is_own.sum())
        accuracy = wilson(float(right[is_own].mean()), n_checked).with_skipped(skipped)
        bins.append(Bin(float(said[is_own].mean()), accuracy, n_checked))
    return bins


def thresholds(
    scored: Evaluation, problem: Problem, audit: Audit | None, pool: Tensor | None
) -> list[Threshold]:
    """Over the items without gold. They are checked against the truth, or else by the audit, and
    then only those in the mask `pool` count."""
    said, right, audit = _checked(scored, audit)
    counted = pool if audit else None
    sizes, sums = problem.votes.total(
        _over_thresholds, scored.confidence, problem.has_gold, counted
    )
    rows = []
    for least, n_kept, mean in zip(
        _THRESHOLDS, sizes.tolist(), (sums / sizes).tolist(), strict=True
    ):
        checked = right[said >= least]
        if not (len(checked) and n_kept):
            accuracy = None
        elif audit:
            weights = torch.tensor(audit.weights)[said >= least]
            estimator = SampleEstimator(weights, n_kept, audit.skipped)
            accuracy = estimator.accuracy(
                checked, mean - float(estimator.average(said[said >= least]))
            )
        else:
            accuracy = wilson(float(checked.mean()), len(checked))
        rows.append(Threshold(least, n_kept, mean, len(checked), accuracy))
    return rows


def _checked(scored: Evaluation, audit: Audit | None) -> tuple[Tensor, Tensor, Audit | None]:
    """The checked items' confidence and whether each is right; and the audit, if they are its."""
    if audit and not len(scored.right):
        return torch.tensor(audit.confidence), torch.tensor(audit.right), audit
    return scored.said, scored.right, None


def _over_thresholds(
    _: object, confidence: Tensor, has_gold: Tensor, pool: Tensor | None
) -> tuple[Tensor, Tensor]:
    """How many items reach each threshold, and the sum of their confidence."""
    confidence = confidence[others_among(has_gold, pool)]
    is_kept = confidence >= torch.tensor(_THRESHOLDS)[:, None]
    return is_kept.sum(1), is_kept.double() @ confidence.double()
