"""How many labels remain at each confidence threshold, and how many of those are right."""

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.gold.estimates import Audit, Interval, SampleEstimator, wilson
from crowdgain.models.problem import Problem
from crowdgain.tasks.kinds.learner import Evaluation

_THRESHOLDS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class Threshold(NamedTuple):
    least: float
    n_items: int
    confidence: float  # the mean, or NaN if no item is left
    n_checked: int
    accuracy: Interval | None


def thresholds(
    scored: Evaluation, problem: Problem, audit: Audit | None, pool: Tensor | None
) -> list[Threshold]:
    """Over the items without gold. They are checked against the truth, or else by the audit, and
    then only those in the mask `pool` count."""
    said = scored.said
    right = scored.right
    is_by_audit = audit and not len(right)
    if audit and is_by_audit:
        said = torch.tensor(audit.confidence)
        right = torch.tensor(audit.right)
    counted = pool if is_by_audit else None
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
        elif audit and is_by_audit:
            weights = torch.tensor(audit.weights)[said >= least]
            accuracy = SampleEstimator(weights, n_kept, audit.skipped).accuracy(checked)
        else:
            accuracy = wilson(float(checked.mean()), len(checked))
        rows.append(Threshold(least, n_kept, mean, len(checked), accuracy))
    return rows


def _over_thresholds(
    _: object, confidence: Tensor, has_gold: Tensor, pool: Tensor | None
) -> tuple[Tensor, Tensor]:
    """How many items reach each threshold, and the sum of their confidence."""
    confidence = confidence[~has_gold if pool is None else ~has_gold & pool]
    is_kept = confidence >= torch.tensor(_THRESHOLDS)[:, None]
    return is_kept.sum(1), is_kept.double() @ confidence.double()
