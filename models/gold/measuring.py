"""Measure the labels, and majority vote beside them, on an audit's items."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from crowdgain.models.fits.fit import Fit
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.gold.class_estimates import (
    ClassTotals,
    Credit,
    ScoredSample,
    class_totals,
    estimate_macro_f1,
    estimate_shares,
    others_among,
)
from crowdgain.models.gold.estimates import Audit, Interval, SampleEstimator
from crowdgain.models.gold.sample import Sample
from crowdgain.models.problem import Problem


def with_estimates(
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
    posterior, of_all = fit.with_skipped(forecast), labelled.posterior
    confidence = fit.confidence(posterior, label)

    def by_us(_: object, posterior: Tensor, label: Tensor) -> Tensor:
        return fit.credit(posterior, label)

    def by_majority(votes: Any, *_: Tensor) -> Tensor:
        return _majority_credit(fit, votes)

    if fit.h_b is None:
        calibrated = _calibrated_majority(fit, checked.votes, truth, estimator)
        posterior = calibrated(checked.votes, torch.full_like(gold, -1))
        of_all = whole.votes.column(calibrated, whole.gold)
    guided = labelled._replace(posterior=of_all)

    def measured(credit_of: Credit) -> tuple[ScoredSample, ClassTotals, Interval]:
        credit = credit_of(checked.votes, posterior, label)
        scored = ScoredSample(
            sample.items,
            sample.weights,
            posterior,
            credit,
            truth,
            sample.skipped,
            sample.pool,
            of_all,
        )
        (totals,) = class_totals(whole, of_all, labelled.label, credit_of, sample.pool)
        of_others = _expected_right(guided, whole, credit_of, sample.pool) / n_others
        surer_by = of_others - float(estimator.average(fit.chance_right(credit, posterior)))
        return scored, totals, estimator.accuracy(fit.right(credit, gold), surer_by)

    of_majority = measured(by_majority)
    majority_scored, majority_totals, majority_accuracy = of_majority
    scored, totals, accuracy = measured(by_us) if fit.h_b else of_majority
    largest = torch.eye(truth.shape[1])[totals.expected.argmax()].expand_as(truth)
    f1 = {
        "macro_f1": estimate_macro_f1(totals, scored),
        "majority_macro_f1": estimate_macro_f1(majority_totals, majority_scored),
    }
    audit = Audit(
        accuracy=accuracy,
        majority_accuracy=majority_accuracy,
        shares=list(map(Interval, *(each.tolist() for each in estimate_shares(totals, scored)))),
        confidence=confidence.tolist(),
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


def _majority_credit(fit: Fit, votes: Any) -> Tensor:
    shares = votes.shares()
    return fit.credit(shares, fit.likeliest(shares))


def _calibrated_majority(
    fit: Fit, checked: Any, truth: Tensor, estimator: SampleEstimator
) -> Callable[[Any, Tensor], Tensor]:
    """A posterior from a block's votes and gold, for estimates to start from.

    Shares of the votes are no probabilities, and no correction mends them. So this is the
    majority's label, moved toward the class balance until it errs as often as on the sample.
    """
    credit = _majority_credit(fit, checked)
    balance = estimator.average(truth).float()
    errors, by_chance = (
        estimator.average(credit + p - 2 * credit * p).sum() for p in (truth, balance)
    )
    doubt = float((errors / by_chance.clamp_min(1e-9)).clamp_max(1))
    return lambda votes, gold: fit.with_gold(
        _majority_credit(fit, votes).lerp(balance, doubt), gold
    )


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
