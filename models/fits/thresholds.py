"""Choose labels so that no class is lost. The probabilities are not touched.

Always to give the likeliest class is best for accuracy, but it can leave a rare class with no item.
Two kinds of threshold on a class's probability prevent that. `Fit.predict` applies them.
"""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of, stride, thinned
from crowdgain.models.fits.fit import Fit, FitResult, views_of
from crowdgain.models.problem import Problem

_ROUNDING = 1e-4  # probabilities that differ by a smaller share are equal
_ROUNDS = 3  # each threshold depends a little on the others
_MAX_ITEMS, _MAX_CELLS = 2**15, 2**22


def with_thresholds(
    fitted: FitResult, problem: Problem, pool: Tensor | None = None, is_audited: bool = False
) -> FitResult:
    """Each view's thresholds are chosen on some of the items, or of those in the mask `pool`."""
    fit, n_items = fitted.fit, problem.votes.n_items
    if fit.h_b is None:
        return fitted
    max_items = min(_MAX_ITEMS, _MAX_CELLS // len(fit.prior))
    if pool is None:
        items = torch.arange(0, n_items, stride(n_items, max_items))
    else:
        items = thinned(rows_of(pool), int(pool.sum()), max_items)
    _, log_ratio, components = fitted.take(items)
    for view, read in views_of(problem.votes.take(items), log_ratio, components).items():
        if is_audited:
            fit = replace(fit, thresholds=fit.thresholds | {f"keep/{view}": _to_keep(fit, *read)})
        if fit.knows_balance(view) and (rescue := _to_rescue(fit, *read)).isfinite().any():
            fit = replace(fit, thresholds=fit.thresholds | {f"rescue/{view}": rescue})
    return fitted._replace(fit=fit)


def expected_f1(forecast: Tensor, members: Tensor) -> Tensor:
    """Of each class, if the forecast is honest. `members` is a mask of the same shape."""
    return 2 * (forecast * members).sum(0) / (forecast.sum(0) + members.sum(0)).clamp_min(1e-9)


def _to_keep(fit: Fit, votes: Any, log_ratio: Tensor | None, components: Tensor | None) -> Tensor:
    """An audit changes a label only if that raises the expected F1 of both classes.

    An item raises a class's F1 exactly if its probability is over half of that F1.
    """
    forecast = fit.forecast(votes, log_ratio, components)
    _, before = fit.unaudited.predict(votes, log_ratio)
    thresholds = at_first = expected_f1(forecast, fit.members(before)) / 2
    for _ in range(_ROUNDS):
        label = fit.revised(before, forecast, thresholds)
        thresholds = at_first.maximum(expected_f1(forecast, fit.members(label)) / 2)
    return thresholds


def _to_rescue(fit: Fit, votes: Any, log_ratio: Tensor | None, components: Tensor | None) -> Tensor:
    """A class with under half of its expected items gets its likeliest others, up to that half.

    The threshold is infinite for a class that needs none.
    """
    forecast, first_label = fit.predict(votes, log_ratio, components)
    sizes = forecast.sum(0)
    thresholds = torch.full_like(sizes, math.inf)
    label = first_label
    for _ in range(_ROUNDS):
        members = fit.members(label)
        n_missing = (constants.MIN_SHARE_KEPT * sizes - members.sum(0)).ceil()
        lost = rows_of((n_missing > 0) & (sizes >= constants.MIN_CLASS_SIZE))
        if not len(lost):
            break
        for each in lost.tolist():
            others = forecast[~members[:, each], each]
            needed = _lowest_of(others, int(n_missing[each]), most=2 * float(sizes[each]))
            thresholds[each] = thresholds[each].clamp_max(needed)
        thresholds = thresholds.maximum(forecast.mean(0) + constants.RESCUE_LEAD)
        label = fit.rescued(first_label, forecast, thresholds)
    return thresholds


def _lowest_of(values: Tensor, n: int, most: float) -> float:
    """A threshold that the highest `n` reach. Equals go together, unless over `most` then would."""
    lowest = float(values.topk(n).values[-1])
    with_equals = lowest * (1 - _ROUNDING)
    return with_equals if (values >= with_equals).sum() <= most else lowest * (1 + _ROUNDING)
