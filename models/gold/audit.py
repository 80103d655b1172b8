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
from crowdgain.models.gold.class_estimates import (
    ClassTotals,
    Credit,
    ScoredSample,
    class_totals,
    estimate_macro_f1,
    estimate_shares,
    others_among,
)
from crowdgain.models.gold.estimates import Audit, Interval, SampleEstimator, cross_validated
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
    labelled = _with_estimates(labelled, problem, checked, sample, forecast, label)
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


def _with_estimates(
    labelled: Labelling,
    whole: Problem,
    checked: Problem,
    sample: Sample,
    forecast: Tensor,
    label: Tensor,
) -> Labelling:
    """`checked` has the sample's items. Their `forecast` and `label` never saw its gold."""
    fit = labelled.fit
    n_others = int(whole.votes.total(_count_others, whole.has_gold, sample.pool))
    if not n_others:
        return labelled
    estimator = SampleEstimator(sample.weights, n_others, sample.skipped)
    gold = checked.gold.dense()
    truth = fit.members(gold).float()
    posterior = fit.with_skipped(forecast)

    def by_us(_: object, posterior: Tensor, label: Tensor) -> Tensor:
        return fit.credit(posterior, label)

    def by_majority(votes: Any, *_: Tensor) -> Tensor:
        return fit.credit(votes.shares(), fit.likeliest(votes.shares()))

    def measured(credit_of: Credit) -> tuple[ScoredSample, ClassTotals, Interval]:
        credit = credit_of(checked.votes, posterior, label)
        scored = ScoredSample(
            sample.items, sample.weights, posterior, credit, truth, sample.skipped, sample.pool
        )
        (totals,) = class_totals(whole, labelled.posterior, labelled.label, credit_of, sample.pool)
        of_others = _expected_right(labelled, whole, credit_of, sample.pool) / n_others
        surer_by = of_others - float(estimator.average(fit.chance_right(credit, posterior)))
        return scored, totals, estimator.accuracy(fit.right(credit, gold), surer_by)

    scored, totals, accuracy = measured(by_us)
    majority_scored, majority_totals, majority_accuracy = measured(by_majority)
    largest = torch.eye(truth.shape[1])[totals.expected.argmax()].expand_as(truth)
    f1 = {
        "macro_f1": estimate_macro_f1(totals, scored),
        "majority_macro_f1": estimate_macro_f1(majority_totals, majority_scored),
    }
    audit = Audit(
        accuracy=accuracy,
        majority_accuracy=majority_accuracy,
        shares=list(map(Interval, *(each.tolist() for each in estimate_shares(totals, scored)))),
        confidence=fit.confidence(posterior, label).tolist(),
        right=fit.right(scored.credit, gold).tolist(),
        weights=sample.weights.tolist(),
        more=f1 | fit.measures(forecast, label, gold, estimator),
        largest_class_accuracy=float(estimator.average(fit.right(largest, gold))),
        skipped=sample.skipped,
        n_covered=n_others,
        n_uncovered=whole.n_without_gold - n_others,
    )
    # A class's precision is that of the labels as they are published, ties included.
    return labelled._replace(audit=audit, sample=scored._replace(credit=fit.members(label).float()))


def _count_others(_: object, has_gold: Tensor, pool: Tensor | None) -> Tensor:
    return others_among(has_gold, pool).sum()


def _expected_right(
    labelled: Labelling, problem: Problem, credit_of: Credit, pool: Tensor | None
) -> float:
    """How many of the pool's items without gold, by the posterior."""
    fit = labelled.fit

    def on_block(votes: Any, posterior: Tensor, label: Tensor, has_gold: Tensor, pool: Any) -> Any:
        chances = fit.chance_right(credit_of(votes, posterior, label), posterior)
        return chances[others_among(has_gold, pool)].double().sum()

    columns = labelled.posterior, labelled.label, problem.has_gold, pool
    return float(problem.votes.total(on_block, *columns))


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
