"""Use gold labels to correct the fit and, if they are a random sample, to measure it.

The fit is first trained without them, so its forecasts of their items are as good as of any other.
Only an audit may move the class balance or the confidence; `picked` says what other gold may do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.blocks import Column
from crowdgain.models.estimates import Audit, estimate, mean_of
from crowdgain.models.problem import Problem
from crowdgain.models.training.correction import cross_validated, fit_correction
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.picked import Taught, learn_from_picked
from crowdgain.models.training.sampling import has_usual_labels, looks_random
from crowdgain.models.training.stages import FeatureFit
from crowdgain.models.votes import Votes

_LEAST_AUDITED = 5  # fewer labels would move the class balance mostly by chance


class GoldSplit(NamedTuple):
    """The first two are masks of the items."""

    audited: Tensor  # a random sample
    picked: Tensor  # the rest, unless they are a list of mistakes
    warnings: list[str]


class WithGold(NamedTuple):
    fit: Fit
    lift: Tensor | None
    posterior: Column
    audit: Audit | None


def use_gold(
    fit: Fit,
    problem: Problem,
    lift: Tensor | None,
    drawn: Tensor,
    teach_features: Callable[[Problem], FeatureFit],
) -> WithGold:
    """`drawn` is a mask of the gold items that come from an audit sheet. `teach_features` trains
    h_A again, with the gold of the problem that it is given."""
    votes, gold = problem.votes, problem.gold
    if not problem.has_gold.any():
        return WithGold(fit, lift, votes.column(fit.of_block, lift, problem.gold_column), None)
    confidence, label, wrong = votes.joined(partial(_checked, fit, problem.scale), lift, gold)

    def label_counts(items: Tensor) -> Tensor:
        return torch.bincount(label[items], minlength=votes.n_classes)

    audited, picked, warnings = split_gold(confidence, label_counts, wrong, problem.has_gold, drawn)
    fit = replace(fit, warnings=[*fit.warnings, *warnings])
    can_learn = isinstance(fit.aggregator, Blend)
    if can_learn and picked.any() and not problem.has_gold.all():
        teach = partial(teach_features, problem.without_gold(~picked))
        fit, lift = learn_from_picked(Taught(fit, lift), problem, picked, teach)

    rows = audited.nonzero()[:, 0]
    of_audited = votes.take(rows)
    audited_lift = None if lift is None else lift[rows]
    corrects = can_learn and bool(audited.any())
    if corrects:
        fit, forecasts = _corrected(fit, of_audited, audited_lift, gold[rows])
    else:
        forecasts = fit.posterior(of_audited, audited_lift)
    posterior = votes.column(fit.of_block, lift, problem.gold_column)
    shares = votes.mean(posterior)
    if corrects:
        fit = replace(fit, corrected_prior=shares.clamp_min(1e-9))
    if not audited.any() or (gold >= 0).all():
        return WithGold(fit, lift, posterior, None)
    audit = estimate(shares, gold, audited, forecasts, of_audited.counts())
    if (scale := problem.scale) is not None:
        errors = (mean_and_spread(forecasts, scale)[0] - scale[gold[audited]]).abs()
        audit = replace(audit, more={"mae": mean_of(errors, int((gold < 0).sum()))})
    return WithGold(fit, lift, posterior, audit)


def _checked(
    fit: Fit, scale: Tensor | None, votes: Votes, lift: Tensor | None, gold: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Each item's confidence and label before the gold is used, and whether the gold differs."""
    posterior = fit.of_block(votes, lift)
    confidence, label = posterior.max(1)
    wrong = label != gold
    if scale is not None:  # a rating is seldom exactly right, so only a far one is wrong
        score, spread = mean_and_spread(posterior, scale)
        wrong &= (score - scale[gold]).abs() > 2 * spread
    return confidence, label, wrong


def split_gold(
    confidence: Tensor,
    label_counts: Callable[[Tensor], Tensor],
    wrong: Tensor,
    has_gold: Tensor,
    drawn: Tensor,
) -> GoldSplit:
    """`label_counts` gives the number of our labels of each class among the items in a mask."""
    audited, warnings = drawn, []
    if drawn.sum() < _LEAST_AUDITED:
        audited = torch.zeros_like(drawn)
    elif not _is_random(confidence, label_counts, drawn, drawn | ~has_gold):
        warnings.append(
            "the audited items differ too much from the rest, in their confidence or their "
            "classes, to be a random sample. They count as picked by hand, and give no estimate; "
            "fill in a sheet from its top, without choosing rows"
        )
        audited = torch.zeros_like(drawn)
    picked = has_gold & ~audited
    if wrong[picked].float().mean() > constants.MOSTLY_MISTAKES:
        warnings.append(
            f"{int(wrong[picked].sum()):,} of {int(picked.sum()):,} gold labels differ from ours. "
            f"They were taken for a list of our mistakes, and change only their own items. If "
            f"they are typical, most labels are wrong; an audit would show that and correct them"
        )
        picked = torch.zeros_like(picked)
    return GoldSplit(audited, picked, warnings)


def _is_random(
    confidence: Tensor, label_counts: Callable[[Tensor], Tensor], drawn: Tensor, unpicked: Tensor
) -> bool:
    """The sheet may have been drawn before the other gold was picked, or after."""
    return any(
        looks_random(confidence[pool], drawn[pool])
        and has_usual_labels(
            label_counts(pool), label_counts(drawn), int(pool.sum()), int(drawn.sum())
        )
        for pool in (unpicked, torch.ones_like(drawn))
    )


def _corrected(fit: Fit, votes: Votes, lift: Tensor | None, labels: Tensor) -> tuple[Fit, Tensor]:
    """By the audited items. Also their forecasts, each by a correction that did not see it."""
    views = {"votes": fit.terms(votes, None)}
    if lift is not None:
        views |= {"features": fit.terms(None, lift), "both": fit.terms(votes, lift)}
    main_view = "votes" if lift is None else "both"
    terms, start = views[main_view], fit.corrections.get(main_view)
    logits = cross_validated(
        len(labels), lambda used: fit_correction(terms, labels, used, start).logits(terms)
    )
    forecasts = logits.softmax(-1)
    corrections = {
        view: fit_correction(each, labels, start=fit.corrections.get(view))
        for view, each in views.items()
    }
    said = f"{len(labels):,} labels reweigh the fits, sources and classes, and set the confidence"
    return replace(fit, corrections=corrections, choices=fit.choices | {"gold": said}), forecasts
