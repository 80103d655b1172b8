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
from crowdgain.models.gold.estimates import Audit, SampleEstimator, cross_validated
from crowdgain.models.gold.randomness import looks_random
from crowdgain.models.gold.sample import Draw, Sample
from crowdgain.models.problem import Problem

_MIN_AUDITED = 5  # fewer labels would move the class balance mostly by chance
_NOT_RANDOM = (
    "the audited items differ too much from the rest, in their confidence or their classes, to be "
    "a random sample. They change only their own labels, and give no estimate; draw a sheet with "
    "`crowdgain audit` after the last votes are in, and fill it in from its top"
)


def label_with_audit(fitted: FitResult, problem: Problem, draws: Sequence[Draw]) -> Labelling:
    """`draws` are the audit's rounds."""
    sample = Sample([draw for draw in draws if looks_random(draw, fitted, problem)])
    if len(sample.draws) < len(draws):
        fitted = fitted._replace(fit=fitted.fit.with_warnings(_NOT_RANDOM))
    if len(sample.items) < _MIN_AUDITED:
        return label_items(fitted, problem)

    checked = problem.take(sample.items)
    log_ratio = fitted.log_ratio_of(sample.items)
    fit, forecast = _corrected(fitted.fit, checked, log_ratio, sample)
    audited = fitted._replace(fit=fit)
    balance = _balance_of_pool(audited, problem, sample)
    if fit.corrections:
        audited = with_thresholds(audited, problem, sample.pool, is_audited=True)
        fit = replace(audited.fit, prior=balance, skipped=sample.skipped)
    labelled = label_items(audited._replace(fit=fit), problem, sample.pool)
    label = fit.decide(forecast, checked.votes, log_ratio)
    audit = _estimate(fit, problem, checked, sample, balance, forecast, label)
    if sample.pool is not None:  # new items will be like the latest, which the audit has not seen
        fit = replace(fitted.fit, choices=fit.choices)
    return labelled._replace(fit=fit, audit=audit)


def _balance_of_pool(fitted: FitResult, problem: Problem, sample: Sample) -> Tensor:
    fit = fitted.fit

    def on_block(votes: Any, log_ratio: Tensor | None, gold: Tensor, pool: Tensor | None) -> Any:
        posterior = fit.with_gold(fit.forecast(votes, log_ratio), gold)
        in_pool = posterior if pool is None else posterior[pool]
        return in_pool.double().sum(0), len(in_pool)

    sizes, n_items = problem.votes.total(on_block, fitted.log_ratio, problem.gold, sample.pool)
    return torch.as_tensor(sizes / n_items).float().clamp_min(1e-9)


def _estimate(
    fit: Fit,
    whole: Problem,
    checked: Problem,
    sample: Sample,
    balance: Tensor,
    forecast: Tensor,
    label: Tensor,
) -> Audit | None:
    """`checked` has the sample's items. Their `forecast` and `label` never saw its gold."""
    pool = sample.pool
    n_items = whole.votes.n_items if pool is None else int(pool.sum())
    n_others = n_items - int(len(whole.gold.rows) if pool is None else pool[whole.gold.rows].sum())
    if not n_others:
        return None
    estimator = SampleEstimator(sample.weights, n_others, sample.skipped)
    gold = checked.gold.dense()
    truth = fit.members(gold).float()
    credit = fit.credit(forecast, label)
    right = fit.right(credit, gold)
    shares = checked.votes.joined(lambda block: block.shares())
    by_majority = fit.credit(shares, fit.likeliest(shares))
    largest = torch.eye(truth.shape[1])[estimator.average(truth).argmax()].expand_as(truth)
    f1 = {
        "macro_f1": estimator.macro_f1(credit, truth),
        "majority_macro_f1": estimator.macro_f1(by_majority, truth),
    }
    return Audit(
        accuracy=estimator.accuracy(right),
        majority_accuracy=estimator.accuracy(fit.right(by_majority, gold), False),
        shares=estimator.class_shares(balance, truth - forecast, n_items),
        confidence=fit.confidence(fit.with_skipped(forecast), label).tolist(),
        right=right.tolist(),
        weights=sample.weights.tolist(),
        more=f1 | fit.measures(forecast, label, gold, estimator),
        largest_class_accuracy=float(estimator.average(fit.right(largest, gold))),
        skipped=sample.skipped,
        n_covered=n_others,
        n_uncovered=whole.n_without_gold - n_others,
    )


def _corrected(
    fit: Fit, checked: Problem, log_ratio: Tensor | None, sample: Sample
) -> tuple[Fit, Tensor]:
    """By the audited items. Also their forecasts, each by a correction that did not see it."""
    if fit.h_b is None:
        return fit, fit.posterior(checked.votes, log_ratio)
    gold = checked.gold.dense()
    n_items = len(gold)
    terms = {view: fit.terms(*read) for view, read in views_of(checked.votes, log_ratio).items()}
    main = view_of(checked.votes, log_ratio)

    def correction(view: str, weights: Tensor) -> Any:
        return fit.correction(view, terms[view], gold, weights, sample.trust)

    forecast = cross_validated(
        n_items, lambda used: fit.corrected(correction(main, used * sample.weights), terms[main])
    )
    corrections = {view: correction(view, sample.weights) for view in terms}
    said = f"{n_items:,} labels {fit.correction_in_words}"
    return fit.audited(corrections).with_choice("gold", said), forecast
