"""How many labels remain at each confidence threshold, and how many of those are right."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.estimates import Audit, Interval, cross_validated, wilson
from crowdgain.tasks.evaluate.scores import Evaluation

_THRESHOLDS = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class Threshold(NamedTuple):
    least: float
    n_items: int
    confidence: float  # the mean, or NaN if no item is left
    n_checked: int
    accuracy: Interval | None


def thresholds(scored: Evaluation, has_gold: Tensor, audit: Audit | None) -> list[Threshold]:
    """Over the items without gold. They are checked against the truth, or else by the audit."""
    confidence, known = scored.confidence, ~scored.right.isnan()
    said, right = confidence[known], scored.right[known]
    audit = None if known.any() else audit
    if audit:
        said, right = torch.tensor(audit.confidence), torch.tensor(audit.right)
    confidence, rows = confidence[~has_gold], []
    for least in _THRESHOLDS:
        kept, checked = confidence[confidence >= least], right[said >= least]
        accuracy = None
        if len(checked) and len(kept):
            accuracy = (
                cross_validated(checked, len(kept))
                if audit
                else wilson(float(checked.mean()), len(checked))
            )
        rows.append(Threshold(least, len(kept), float(kept.mean()), len(checked), accuracy))
    return rows
