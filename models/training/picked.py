"""Learn from gold that someone picked, without taking it for a random sample.

People pick gold by class, by our doubts, or by our mistakes. So it says nothing about the class
balance or the confidence, and both stay as they were. It may teach h_A and reweigh the sources,
but only if it is like the other items and cross-validation shows a clear gain. Otherwise the fit
stays exactly what it would be without it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.problem import Problem
from crowdgain.models.training.correction import (
    Correction,
    Terms,
    cross_validated,
    fit_to_picked,
    with_balance_and_confidence,
)
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.sampling import is_typical
from crowdgain.models.training.stages import FeatureFit
from crowdgain.models.votes import Votes

_MOST_OTHERS, _MOST_CELLS = 20_000, 2**18


class Taught(NamedTuple):
    fit: Fit
    lift: Tensor | None  # log(h_A / p) of the training items, out of fold


@dataclass(frozen=True)
class _Items:
    rows: Tensor
    votes: Votes

    def view(self, name: str, lift: Tensor | None) -> tuple[Votes | None, Tensor | None]:
        """What a forecast from the `votes`, the `features` or `both` reads of these items."""
        votes = None if name == "features" else self.votes
        return votes, None if name == "votes" or lift is None else lift[self.rows]

    def terms(self, name: str, model: Taught) -> Terms:
        return model.fit.terms(*self.view(name, model.lift))

    def forecast(self, name: str, model: Taught) -> Tensor:
        votes, lift = self.view(name, model.lift)
        if votes is not None:
            return model.fit.posterior(votes, lift)
        assert lift is not None
        return model.fit.from_features(lift)


@dataclass(frozen=True)
class _Lesson:
    """What one view has to learn from. The forecasts are those from before the gold was seen."""

    labels: Tensor
    gold_terms: Terms
    gold_forecast: Tensor
    other_terms: Terms
    other_forecast: Tensor

    def correction(self, used: Tensor) -> Correction:
        """From the gold in the mask `used`."""
        learned = fit_to_picked(self.gold_terms, self.labels, self.gold_forecast, used)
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


def learn_from_picked(
    before: Taught, problem: Problem, picked: Tensor, teach_features: Callable[[], FeatureFit]
) -> Taught:
    """`picked` is a mask of the items. `teach_features` trains h_A again, with their gold."""
    gold_rows = picked.nonzero()[:, 0]
    other_rows = _some_of(~picked, problem.votes.n_classes)
    main_view = "votes" if before.lift is None else "both"
    rows = torch.cat([gold_rows, other_rows])
    both = _Items(rows, problem.votes.take(rows))
    if not is_typical(both.votes, both.forecast(main_view, before), picked[rows]):
        return _said(before, "change only their own items, since they are unlike the others")

    after = before
    if before.lift is not None:
        found = teach_features()
        after = Taught(replace(before.fit, forecaster=found.forecaster), found.lift)
    gold = _Items(gold_rows, problem.votes.take(gold_rows))
    others = _Items(other_rows, problem.votes.take(other_rows))

    @cache
    def lesson(view: str) -> _Lesson:
        return _Lesson(
            problem.gold[gold_rows],
            gold.terms(view, after),
            gold.forecast(view, before),
            others.terms(view, after),
            others.forecast(view, before),
        )

    if not lesson(main_view).gains_clearly():
        return _said(before, "change only their own items, since they do not clearly help others")

    views = ["votes"] if before.lift is None else ["votes", "features", "both"]
    all_gold = torch.ones(len(gold_rows), dtype=torch.bool)
    corrections = {view: lesson(view).correction(all_gold) for view in views}
    taught = Taught(replace(after.fit, corrections=corrections), after.lift)
    what = "reweigh the sources" if before.lift is None else "teach the features and the sources"
    return _said(taught, f"{what}, but leave the class balance and the confidence")


def _some_of(mask: Tensor, n_classes: int) -> Tensor:
    rows = mask.nonzero()[:, 0]
    most = min(_MOST_OTHERS, _MOST_CELLS // n_classes)
    return rows[torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))[:most]]


def _said(taught: Taught, effect: str) -> Taught:
    choices = taught.fit.choices | {
        "picked gold": f"the labels that are not from an audit {effect}"
    }
    return taught._replace(fit=replace(taught.fit, choices=choices))
