"""Use a random sample of gold labels to correct the fit and to measure it.

The fit is first trained without them, so its forecasts of their items are as good as of any other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from crowdgain.models.fits.fit import Fit, FitResult, view_of, views_of
from crowdgain.models.fits.labelling import Labelling, label_items
from crowdgain.models.fits.thresholds import with_thresholds
from crowdgain.models.gold.estimates import cross_validated
from crowdgain.models.gold.measuring import with_estimates
from crowdgain.models.gold.randomness import looks_random
from crowdgain.models.gold.sample import Draw, Sample
from crowdgain.models.problem import Problem

_MIN_AUDITED = 5  # fewer labels would move the class balance mostly by chance
_NOT_RANDOM = (
    "the audited items differ too much from the rest, in their confidence or their classes, to be "
    "a random sample. They change only their own labels, and give no estimate; draw a sheet with "
    "`crowdgain audit`, and fill it in from its top"
)


def label_with_audit(fitted: FitResult, problem: Problem, draws: Sequence[Draw]) -> Labelling:
    """`draws` are the audit's rounds."""
    sample = Sample([draw for draw in draws if looks_random(draw, fitted, problem)])
    if len(sample.draws) < len(draws):
        fitted = fitted._replace(fit=fitted.fit.with_warnings(_NOT_RANDOM))
    if len(sample.items) < _MIN_AUDITED:
        return label_items(fitted, problem)

    checked = problem.take(sample.items)
    of_sample = fitted.take(sample.items)
    fit, forecast = _corrected(of_sample, checked, sample)
    audited = fitted._replace(fit=fit)
    if fit.corrections:
        balance = _balance_of_pool(audited, problem, sample)
        audited = with_thresholds(audited, problem, sample.pool, is_audited=True)
        fit = replace(audited.fit, prior=balance, skipped=sample.skipped)
    labelled = label_items(audited._replace(fit=fit), problem, sample.pool)
    label = fit.decide(forecast, checked.votes, of_sample.log_ratio)
    labelled = with_estimates(labelled, problem, checked, sample, forecast, label)
    if sample.pool is not None:  # new items will be like the latest, which the audit has not seen
        labelled = labelled._replace(fit=replace(fitted.fit, choices=fit.choices))
    return labelled


def _balance_of_pool(fitted: FitResult, problem: Problem, sample: Sample) -> Tensor:
    fit, *of_features = fitted

    def on_block(votes: Any, gold: Tensor, pool: Tensor | None, *of_features: Any) -> Any:
        posterior = fit.with_gold(fit.forecast(votes, *of_features), gold)
        in_pool = posterior if pool is None else posterior[pool]
        return in_pool.double().sum(0), len(in_pool)

    sizes, n_items = problem.votes.total(on_block, problem.gold, sample.pool, *of_features)
    return torch.as_tensor(sizes / n_items).float().clamp_min(1e-9)


def _corrected(fitted: FitResult, checked: Problem, sample: Sample) -> tuple[Fit, Tensor]:
    """By the audited items. Also their forecasts, each by a correction that did not see it."""
    fit, log_ratio, components = fitted
    if fit.h_b is None:
        return fit, fit.posterior(checked.votes, log_ratio)
    gold = checked.gold.dense()
    n_items = len(gold)
    views = views_of(checked.votes, log_ratio, components)
    terms = {view: fit.terms(*read) for view, read in views.items()}
    main = view_of(checked.votes, log_ratio)

    def correction(view: str, weights: Tensor) -> Any:
        return fit.correction(view, terms[view], gold, weights, sample.trust)

    weights = sample.training_weights
    forecast = cross_validated(
        n_items, lambda used: fit.corrected(correction(main, used * weights), terms[main])
    )
    corrections = {view: correction(view, weights) for view in terms}
    said = f"{n_items:,} labels {fit.correction_in_words}"
    return fit.audited(corrections).with_choice("gold", said), forecast
