"""Each class's share of the items, and the precision and the recall of its labels.

A count of items is what the posterior expects, plus its mean error on the audited items. That is
unbiased however wrong the posterior is, and tighter than the sample's own count where it is good.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from crowdgain.models.columns import Column
from crowdgain.models.gold.estimates import DEPENDENCE, Interval
from crowdgain.models.intervals import Z_95
from crowdgain.models.problem import Problem

_IMAGINED_ERRORS = 0.05  # so that a forecast that is certain and has not yet erred has an interval
_IMAGINED_ITEMS = 3  # that the forecast got right, so that one answer cannot swing a small group
_UNSEEN_ITEMS = 2.5  # a sample that should have had more of some kind seldom has none

# The labels that are scored, as `Fit.credit` has them, from a block's votes, posterior and labels.
Credit = Callable[[Any, Tensor, Tensor], Tensor]


class ScoredSample(NamedTuple):
    """The audited items. The forecast and the label of each never saw its answer."""

    items: Tensor
    weights: Tensor  # see `Sample`
    forecast: Tensor  # (n_items, n_classes), like the next two
    credit: Tensor
    truth: Tensor
    skipped: float
    pool: Tensor | None
    posterior: Column  # of all the job's items, and made as `forecast` is

    @property
    def effective_size(self) -> float:
        """Of a simple random sample that would say as much (Kish)."""
        return float(self.weights.sum().square() / self.weights.square().sum())

    def where(self, keep: Tensor) -> Self:
        by_item = "items", "weights", "forecast", "credit", "truth"
        return self._replace(**{name: getattr(self, name)[keep] for name in by_item})


class ClassTotals(NamedTuple):
    """Sums over one group of items, each (n_classes,). The others are the pool's without gold."""

    n_items: Tensor
    n_labels: Tensor
    expected: Tensor  # by the posterior
    known: Tensor  # by the gold
    n_others: Tensor
    other_labels: Tensor
    other_expected: Tensor
    other_missed: Tensor  # expected among those that are not labelled so
    n_outside: Tensor  # without gold, and in no pool


class Estimates(NamedTuple):
    """Several values with their 95% intervals. They are NaN where nothing can be said."""

    value: Tensor
    low: Tensor
    high: Tensor

    def columns(self, name: str) -> dict[str, Any]:
        """For a table, as `name`, `name_low` and `name_high`."""
        names = name, f"{name}_low", f"{name}_high"
        return {name: values.numpy() for name, values in zip(names, self, strict=True)}

    def with_unknown(self, share: Tensor | float) -> "Estimates":
        """If it says nothing of that share of the items, which could all go either way."""
        low, high = (1 - share) * self.low, (1 - share) * self.high + share
        return Estimates(self.value, low, high)


def others_among(has_gold: Tensor, pool: Tensor | None) -> Tensor:
    """A mask of the items that an audit's estimates are about."""
    return ~has_gold if pool is None else ~has_gold & pool


def class_totals(
    problem: Problem,
    posterior: Column,
    label: Column,
    credit: Credit,
    pool: Tensor | None,
    group: Tensor | None = None,
) -> list[ClassTotals]:
    """For each `group`, which numbers the items from 0, or for all the items together."""
    n_groups = 1 if group is None else int(group.max()) + 1

    def on_block(
        votes: Any, p: Tensor, label: Tensor, has_gold: Tensor, pool: Tensor | None, group: Tensor
    ) -> Tensor:
        def total(rows: Tensor) -> Tensor:
            if n_groups == 1:
                return rows.sum(0, True, dtype=torch.float64).expand(1, p.shape[1])
            sums = torch.zeros(n_groups, p.shape[1], dtype=torch.float64)
            return sums.index_add_(0, group, rows.double().expand_as(p))

        is_label = credit(votes, p, label)
        is_other = others_among(has_gold, pool)[:, None]
        has_gold = has_gold[:, None]
        of_all = torch.ones_like(has_gold), is_label, p, p * has_gold
        of_others = is_other, is_label * is_other, p * is_other, p * is_other * (1 - is_label)
        return torch.stack(list(map(total, (*of_all, *of_others, ~has_gold & ~is_other))), 1)

    sums = problem.votes.total(on_block, posterior, label, problem.has_gold, pool, group)
    return [ClassTotals(*of_group) for of_group in sums]


def estimate_shares(totals: ClassTotals, sample: ScoredSample) -> Estimates:
    """Among all the group's items. The interval leaves open those that no audit speaks for."""
    others = _count(totals.other_expected, totals, sample, torch.tensor(True))
    value = totals.expected - totals.other_expected + others.value
    ends = totals.known + others.low, totals.known + others.high + totals.n_outside
    return Estimates(*(count / totals.n_items for count in (value, *ends)))


def estimate_precision(totals: ClassTotals, sample: ScoredSample) -> Estimates:
    """Clopper and Pearson's interval, since few of the audited items have any one label."""
    from scipy.special import betaincinv

    weights = sample.weights.double()[:, None] * sample.credit
    stood_for = weights.sum(0)
    error = ((weights * (sample.truth - sample.forecast)).sum(0) / stood_for).nan_to_num(0)
    expected = (totals.other_expected - totals.other_missed) / totals.other_labels
    # A few doubtful items stand for few others, and say little of the surer labels.
    n_effective = (stood_for.square() / weights.square().sum(0)).nan_to_num(0)
    n_effective *= (stood_for / totals.other_labels).clamp_max(1)
    size = 1 / (1 / n_effective + 1 / totals.other_labels)
    n_right = (size * (expected + error).clamp(0, 1)).numpy()
    n_wrong = size.numpy() - n_right
    low = torch.tensor(betaincinv(n_right, n_wrong + 1, 0.025)).nan_to_num(0)
    high = torch.tensor(betaincinv(n_right + 1, n_wrong, 0.975)).nan_to_num(1)
    value = (expected + error * n_effective / (n_effective + _IMAGINED_ITEMS)).clamp(low, high)
    found = Estimates(value, low, high).with_unknown(sample.skipped)
    return Estimates(*(each.where(totals.other_labels > 0, math.nan) for each in found))


def estimate_recall(totals: ClassTotals, sample: ScoredSample) -> Estimates:
    """From two counts with separate errors: the class's items with its label, and without."""
    hits, missed = _hits_and_missed(totals, sample)

    def recall(hits: Tensor, missed: Tensor) -> Tensor:
        return hits / (hits + missed + 1e-9)

    value = recall(hits.value, missed.value)
    down = (value - recall(hits.low, missed.value)).hypot(value - recall(hits.value, missed.high))
    up = (recall(hits.high, missed.value) - value).hypot(recall(hits.value, missed.low) - value)
    ends = (value - down).clamp_min(0), (value + up).clamp_max(1)
    return Estimates(*(each.where(totals.n_others > 0, math.nan) for each in (value, *ends)))


def estimate_macro_f1(totals: ClassTotals, sample: ScoredSample) -> Interval:
    """The F1 that the posterior expects, moved by its errors to first order (the delta method).

    So a class that the sample lacks, or has only a few doubtful items of, still counts fairly.
    """
    sizes = totals.other_labels + totals.other_expected
    has_items = sizes >= 1
    if not has_items.any():
        return Interval(1.0, 0.0, 1.0)
    part = has_items / has_items.sum()  # that each class has in the mean
    sizes = sizes.clamp_min(1)
    f1 = 2 * (totals.other_expected - totals.other_missed) / sizes
    slopes = part * (2 * sample.credit - f1) * totals.n_others / sizes
    errors = (slopes * (sample.truth - sample.forecast)).sum(1, keepdim=True)
    claimed = (slopes.square() * sample.forecast * (1 - sample.forecast)).sum(1, keepdim=True)
    mean_error, variance = _mean_error(errors, claimed, sample, totals.n_others)
    value = min(1.0, max(0.0, float((part * f1).sum() + mean_error)))
    margin = Z_95 * math.sqrt(DEPENDENCE * float(variance))

    # First order is not enough for a posterior that is far off, and then these two differ.
    hits, missed = (each.value for each in _hits_and_missed(totals, sample))
    by_counts = float((part * 2 * hits / (totals.other_labels + hits + missed + 1e-9)).sum())
    unseen = totals.n_others * _unseen(totals.other_expected / totals.n_others, sample)
    if_unseen = float((part * f1 * unseen / (sizes + unseen)).norm())
    low = min(value, by_counts) - max(margin, if_unseen)
    answered = Interval(value, max(0.0, low), min(1.0, max(value, by_counts) + margin))
    return answered.with_skipped(sample.skipped)


def _hits_and_missed(totals: ClassTotals, sample: ScoredSample) -> tuple[Estimates, Estimates]:
    """How many of the others are in each class and have its label, and how many have not."""
    precision = estimate_precision(totals, sample)
    hits = Estimates(*((each * totals.other_labels).nan_to_num(0) for each in precision))
    return hits, _count(totals.other_missed, totals, sample, 1 - sample.credit)


def _count(
    expected: Tensor, totals: ClassTotals, sample: ScoredSample, counts: Tensor
) -> Estimates:
    """How many of the others are in each class. Of the sample, only the cells that `counts` do."""
    from scipy.special import stdtrit

    n_others = totals.n_others
    if not len(sample.items):
        return Estimates(expected, 0 * n_others, n_others)
    errors = (sample.truth - sample.forecast) * counts
    claimed = sample.forecast * (1 - sample.forecast) * counts
    mean_error, variance = _mean_error(errors, claimed, sample, n_others)
    n_effective = sample.effective_size
    margin = float(stdtrit(n_effective, 0.975)) * variance.sqrt()

    share, of_class = (each / n_others.clamp_min(1) for each in (expected, totals.other_expected))
    low = (share + mean_error - margin.maximum(_unseen(1 - share, sample))).clamp(0, 1)
    high = (share + mean_error + margin.maximum(_unseen(of_class, sample))).clamp(0, 1)
    value = share + mean_error * n_effective / (n_effective + _IMAGINED_ITEMS)
    shares = Estimates(value.clamp(low, high), low, high).with_unknown(sample.skipped)
    return Estimates(*(n_others * each for each in shares))


def _unseen(share: Tensor, sample: ScoredSample) -> Tensor:
    """The share of the items that may belong to a class of this `share` with no sign of it in the
    votes, and by chance none in the sample. They are taken to be no more than its other items."""
    return (1 - share) * share.clamp_max(_UNSEEN_ITEMS / sample.effective_size)


def _mean_error(
    errors: Tensor, claimed: Tensor, sample: ScoredSample, n_others: Tensor
) -> tuple[Tensor, Tensor]:
    """Of the others, and its variance. `claimed` is each error's variance by the forecast.

    A rare error is often missing from the sample, so the variance is at least halfway to that.
    """
    weights = sample.weights.double() / sample.weights.sum()
    mean = weights @ errors.double()
    parts = weights.square() + weights / n_others[0].clamp_min(1)  # the others are a sample too
    observed = parts @ (errors - mean).square()
    variance = observed.maximum((observed + parts @ claimed.double()) / 2)
    return mean, variance + _IMAGINED_ERRORS / sample.effective_size**2
