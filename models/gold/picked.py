"""Learn from gold that someone picked, without taking it for a random sample.

People pick gold by class, by our doubts, or by our mistakes. So it says nothing about the class
balance or the confidence, and both stay as they were. It may teach h_A and reweigh the sources,
but only if it is like the other items and cross-validation shows a clear gain. Otherwise the fit
stays exactly what it would be without it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.fits.correction import (
    Correction,
    Terms,
    fit_to_picked,
    with_balance_and_confidence,
)
from crowdgain.models.fits.fit import Taught, view_of, views_of
from crowdgain.models.gold.estimates import cross_validated
from crowdgain.models.gold.sampling import gold_and_others, is_typical
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import Votes

_MOST_OTHERS = 20_000
_MOST_CELLS = 2**18


def learn_from_picked(
    before: Taught, problem: ClassProblem, picked: Tensor, teach_h_a: Callable[[], FeatureFit]
) -> Taught:
    """`teach_h_a` trains a plain h_A again with the gold of the `picked` items."""
    gold = _Items.of(problem, picked)
    others = _Items.of(problem, _some_others(problem, picked))
    both = _Items.of(problem, torch.cat([gold.rows, others.rows]))
    main = view_of(gold.votes, before.log_ratio)
    is_picked = torch.isin(both.rows, picked)
    if not is_typical(both.votes, before.fit.forecast(*both.view(main, before)), is_picked):
        return _said(before, "change only their own items, since they are unlike the others")

    after = before
    if before.log_ratio is not None and before.fit.h_a is not before.fit.fine_tuned:
        h_a = teach_h_a()
        after = Taught(replace(before.fit, h_a=h_a.forecaster), h_a.log_ratio)

    @cache
    def lesson(view: str) -> _Lesson:
        return _Lesson(
            labels=problem.gold[gold.rows],
            gold_terms=after.fit.terms(*gold.view(view, after)),
            gold_forecast=before.fit.forecast(*gold.view(view, before)),
            other_terms=after.fit.terms(*others.view(view, after)),
            other_forecast=before.fit.forecast(*others.view(view, before)),
            start=before.fit.corrections.get(view),
        )

    if not lesson(main).gains_clearly():
        return _said(before, "change only their own items, since they do not clearly help others")

    all_gold = torch.ones(len(gold.rows), dtype=torch.bool)
    views = views_of(gold.votes, before.log_ratio)
    corrections = {view: lesson(view).correction(all_gold) for view in views}
    taught = after._replace(fit=replace(after.fit, corrections=corrections))
    what = "reweigh the sources" if main == "votes" else "teach the features and the sources"
    return _said(taught, f"{what}, but leave the class balance and the confidence")


@dataclass(frozen=True)
class _Items:
    rows: Tensor
    votes: Votes

    @classmethod
    def of(cls, problem: ClassProblem, rows: Tensor) -> "_Items":
        return cls(rows, problem.votes.take(rows))

    def view(self, name: str, taught: Taught) -> tuple[Any, Tensor | None]:
        log_ratio = None if taught.log_ratio is None else taught.log_ratio[self.rows]
        return views_of(self.votes, log_ratio)[name]


@dataclass(frozen=True)
class _Lesson:
    """What one view has to learn from. The forecasts are those from before the gold was seen."""

    labels: Tensor
    gold_terms: Terms
    gold_forecast: Tensor
    other_terms: Terms
    other_forecast: Tensor
    start: Correction | None  # by known accuracies

    def correction(self, used: Tensor) -> Correction:
        """From the gold in the mask `used`."""
        learned = fit_to_picked(self.gold_terms, self.labels, self.gold_forecast, used, self.start)
        return with_balance_and_confidence(learned, self.other_terms, self.other_forecast)

    def gains_clearly(self) -> bool:
        """A sign test on the gold items, each labelled by a correction that did not see it."""
        n, k = self.gold_forecast.shape
        old = self.gold_forecast.argmax(1)
        logits = cross_validated(n, lambda used: self.correction(used).logits(self.gold_terms))
        new = logits.argmax(1)
        # Gold may favour some labels, so an item counts for the other items that have its label.
        n_others = torch.bincount(self.other_forecast.argmax(1), minlength=k)
        weight = n_others[old] / torch.bincount(old, minlength=k)[old]
        gains = weight * ((new == self.labels).float() - (old == self.labels).float())
        return bool(gains.sum() > constants.CLEAR_GAIN * gains.norm())


def _some_others(problem: ClassProblem, picked: Tensor) -> Tensor:
    rows = gold_and_others(problem)
    rows = rows[~torch.isin(rows, picked)]
    most = min(_MOST_OTHERS, _MOST_CELLS // problem.votes.n_classes)
    return rows[torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))[:most]]


def _said(taught: Taught, effect: str) -> Taught:
    said = f"the labels that are not from an audit {effect}"
    return taught._replace(fit=taught.fit.with_choice("picked gold", said))
