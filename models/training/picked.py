"""Learn from gold that someone picked, without taking it for a random sample.

People pick gold by class, by our doubts, or by our mistakes. So it says nothing about the class
balance or the confidence, and both stay as they were. It may teach h_A and reweigh the sources,
but only if it is like the other items and cross-validation shows a clear gain. Otherwise the fit
stays exactly what it would be without it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.problem import Problem
from crowdgain.models.training.correction import (
    FOLDS,
    Correction,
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

    def forecast(self, name: str, model: Taught) -> Tensor:
        votes, lift = self.view(name, model.lift)
        if votes is not None:
            return model.fit.posterior(votes, lift)
        assert lift is not None
        return model.fit.from_features(lift)


@dataclass(frozen=True)
class _Lesson:
    """`after` is `before` with an h_A that has seen the gold, if there are features."""

    before: Taught
    after: Taught
    gold: _Items
    labels: Tensor
    others: _Items

    def correction(self, view: str, used: Tensor) -> Correction:
        """From the gold in the mask `used`."""
        fit, lift = self.after
        ours = self.gold.forecast(view, self.before)
        learned = fit_to_picked(fit.terms(*self.gold.view(view, lift)), self.labels, ours, used)
        terms = fit.terms(*self.others.view(view, lift))
        return with_balance_and_confidence(learned, terms, self.others.forecast(view, self.before))

    def gains_clearly(self, view: str) -> bool:
        """A sign test on the gold items, each labelled by a correction that did not see it."""
        terms = self.after.fit.terms(*self.gold.view(view, self.after.lift))
        old = self.gold.forecast(view, self.before).argmax(1)
        new = old.clone()
        fold = torch.arange(len(old)) % FOLDS
        for number in fold.unique():
            held = fold == number
            new[held] = self.correction(view, ~held).logits(terms)[held].argmax(1)
        # Gold may favour some labels, so an item counts for the other items that have its label.
        k = self.gold.votes.n_classes
        n_others = torch.bincount(self.others.forecast(view, self.before).argmax(1), minlength=k)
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
    lesson = _Lesson(before, after, gold, problem.gold[gold_rows], others)
    if not lesson.gains_clearly(main_view):
        return _said(before, "change only their own items, since they do not clearly help others")

    views = ["votes"] if before.lift is None else ["votes", "features", "both"]
    all_gold = torch.ones(len(gold_rows), dtype=torch.bool)
    corrections = {view: lesson.correction(view, all_gold) for view in views}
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
