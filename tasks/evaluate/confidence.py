"""How many labels remain at each confidence threshold, and how many of those are right."""

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.gold.estimates import Audit, Interval, accuracy_of, wilson
from crowdgain.tasks.kinds.learner import Evaluation

_THRESHOLDS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class Threshold(NamedTuple):
    least: float
    n_items: int
    confidence: float  # the mean, or NaN if no item is left
    n_checked: int
    accuracy: Interval | None


def thresholds(scored: Evaluation, has_gold: Tensor, audit: Audit | None) -> list[Threshold]:
    """Over the items without gold. They are checked against the truth, or else by the audit."""
    known = ~scored.right.isnan()
    said = scored.confidence[known]
    right = scored.right[known]
    is_by_audit = audit and not known.any()
    if audit and is_by_audit:
        said = torch.tensor(audit.confidence)
        right = torch.tensor(audit.right)
    confidence = scored.confidence[~has_gold]
    rows = []
    for least in _THRESHOLDS:
        kept = confidence[confidence >= least]
        checked = right[said >= least]
        if not (len(checked) and len(kept)):
            accuracy = None
        elif is_by_audit:
            accuracy = accuracy_of(checked, len(kept))
        else:
            accuracy = wilson(float(checked.mean()), len(checked))
        rows.append(Threshold(least, len(kept), float(kept.mean()), len(checked), accuracy))
    return rows
