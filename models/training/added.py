"""Measure what the features added to the votes, and say it in plain words."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.fits.fit import Fit, FitResult
from crowdgain.models.problem import Problem


def with_features_added(
    fitted: FitResult, without: Fit, problem: Problem, h_a: FeatureFit, n_rounds: int
) -> FitResult:
    """`without` is the fit that the votes give by themselves."""
    fit = fitted.fit
    n_changed = count_changed(fitted, FitResult(without, None), problem)
    is_voted = problem.votes.per_item > 0
    n_alone = int((h_a.present & ~is_voted).sum())
    said = f"they changed {n_changed:,} of the {int(is_voted.sum()):,} labels that the votes give"
    if not h_a.forecaster.trusted:
        said = "they do not predict held-out votes, so they changed no label that the votes give"
    if n_alone:
        said += f", and labelled {n_alone:,} items that have no votes"
    metrics = {
        "n_changed_by_features": n_changed,
        "feature_gain": h_a.gain,
        "feature_penalty": h_a.penalty,
        "feature_sharpness": h_a.forecaster.logit_scale,
        "n_rounds": n_rounds,
    }
    return fitted._replace(
        fit=replace(fit, metrics=fit.metrics | metrics).with_choice("features", said)
    )


def count_changed(after: FitResult, before: FitResult, problem: Problem) -> int:
    """On how many of the items with votes the two give different labels."""
    fits = after.fit, before.fit

    def count(votes: Any, *log_ratios: Tensor | None) -> int:
        new, old = (
            fit.likeliest(fit.forecast(votes, log_ratio))
            for fit, log_ratio in zip(fits, log_ratios, strict=True)
        )
        differs = (new != old).reshape(len(new), -1).any(1)
        return int((differs & (votes.per_item > 0)).sum())

    return problem.votes.total(count, after.log_ratio, before.log_ratio)
