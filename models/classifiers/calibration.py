"""Make h_A honest without truth: choose and scale it until it best forecasts held-out votes."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.classifier import (
    Candidate,
    FeatureFit,
    Forecaster,
    Target,
    refuse_nan,
)
from crowdgain.models.intervals import SIGNIFICANT
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.scoring import lsr_scores
from crowdgain.models.problem import SAMPLE_CELLS

_MIN_LOGIT_SCALE = 0.1
_MAX_LOGIT_SCALE = 16.0
_BALANCING_STEPS = 200


class _Trial(NamedTuple):
    gain: float  # nats an item over the prior
    logit_scale: float
    is_significant: bool


def calibrated(candidates: list[Candidate], target: Target, present: Tensor) -> FeatureFit:
    """The best candidate at its best logit scale. `present` masks the items with features."""
    for each in candidates:
        refuse_nan(each.held_out)
    output = target.output
    judge = _Judge(target, present)
    averages = [output.average(each.held_out, present) for each in candidates]
    trials = [
        judge.best_trial(each.held_out, average)
        for each, average in zip(candidates, averages, strict=True)
    ]
    trial = max(trials)
    best = candidates[trials.index(trial)]
    average = averages[trials.index(trial)]
    is_trusted = trial.is_significant
    h_a = Forecaster(best.load(), output, target.offset, average, trial.logit_scale, is_trusted)
    log_ratio = h_a.of_training(best.held_out, present)
    return FeatureFit(h_a, log_ratio, present, best.penalty, trial.gain, best.held_out)


def with_balance(h_a: FeatureFit, balance: Tensor, target: Target) -> FeatureFit:
    """With its logits shifted until its forecasts of one class an item average to `balance`."""
    items = rows_of(h_a.present)
    sample = h_a.held_out[thinned(items, len(items) * len(balance), SAMPLE_CELLS)]
    shift = torch.zeros(len(balance))
    for _ in range(_BALANCING_STEPS):
        shift += balance.log() - log_softmax(sample + shift).exp().mean(0).clamp_min(1e-9).log()
    held_out = log_softmax(h_a.held_out + shift)
    candidate = Candidate(h_a.penalty, held_out, lambda: h_a.forecaster.classifier)
    shifted = calibrated([candidate], target, h_a.present)
    return shifted._replace(forecaster=replace(shifted.forecaster, offset=target.offset + shift))


def calibrated_gain(held_out: Tensor, target: Target) -> float:
    """That of these forecasts of all the target's items, at their best logit scale."""
    everyone = torch.ones(len(held_out), dtype=torch.bool)
    average = target.output.average(held_out, everyone)
    return _Judge(target, everyone).best_trial(held_out, average).gain


def shortfall(h_a: FeatureFit, other: FeatureFit, target: Target) -> float:
    """The standard errors by which it forecasts held-out votes worse than the other."""
    judge = _Judge(target, h_a.present & other.present)
    own, others = (
        judge.gains(each.held_out, each.forecaster.average)(each.forecaster.logit_scale)
        for each in (h_a, other)
    )
    lead, error = judge.mean_and_error(others - own)
    return lead / max(error, 1e-12)


class _Judge:
    """Scores forecasts by the votes on a sample of the items in the mask `present`."""

    def __init__(self, target: Target, present: Tensor) -> None:
        items = rows_of(present * target.counts_for)
        self.target = target
        self.items = thinned(items, len(items) * len(target.offset), SAMPLE_CELLS)
        self.evidence = target.evidence(self.items)

    def gains(self, held_out: Tensor, average: Tensor) -> Callable[[float], Tensor]:
        """From a logit scale to the nats over the prior, for each choice that the votes make."""
        choices = self.target.output.as_choices(held_out[self.items], average, self.evidence)
        log_ratio, prior, evidence = choices
        log_prior = prior.log()
        baseline = lsr_scores(log_prior, evidence)

        def at(logit_scale: float) -> Tensor:
            return lsr_scores(log_softmax(logit_scale * log_ratio + log_prior), evidence) - baseline

        return at

    def mean_and_error(self, gains: Tensor) -> tuple[float, float]:
        weights = self.target.counts_for[self.items].repeat_interleave(
            len(gains) // len(self.items)
        )
        weights = weights / weights.sum()
        mean = gains @ weights
        error = (weights * (gains - mean)).norm() if len(gains) > 1 else math.inf
        return float(mean), float(error)

    def best_trial(self, held_out: Tensor, average: Tensor) -> _Trial:
        from scipy.optimize import minimize_scalar

        gains_at = self.gains(held_out, average)

        def judged(log_scale: float) -> tuple[float, float]:
            return self.mean_and_error(gains_at(math.exp(log_scale)))

        least = math.log(_MIN_LOGIT_SCALE)
        most = math.log(min(_MAX_LOGIT_SCALE, self.target.max_logit_scale))
        search = minimize_scalar(
            lambda x: -judged(x)[0], bounds=(least, most), options={"xatol": 0.01}
        )
        best = float(search.x)
        # A few bold mistakes can hide a real gain, which then shows at a lower logit scale.
        trials = [judged(each) for each in (best, (best + least) / 2, least)]
        is_significant = any(gain > 1e-3 + SIGNIFICANT * error for gain, error in trials)
        return _Trial(-float(search.fun), math.exp(best), is_significant)
