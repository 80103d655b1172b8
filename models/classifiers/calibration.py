"""Make h_A honest without truth: choose and sharpen it until it best forecasts held-out votes."""

from typing import NamedTuple

from torch import Tensor

from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.classifier import Candidate, FeatureFit, Forecaster, Target
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.scoring import lsr_scores
from crowdgain.models.problem import SAMPLE_CELLS

_SHARPNESSES = (0.1, 0.2, 0.3, *(2 ** (step / 6) for step in range(-8, 25)))  # up to 16


class _Trial(NamedTuple):
    gain: float  # nats an item over the prior
    sharpness: float
    is_significant: bool  # at three standard errors, which useless features do not reach


def calibrated(candidates: list[Candidate], target: Target, present: Tensor) -> FeatureFit:
    """The best candidate at its best sharpness. `present` is a mask of the items with features."""
    output = target.output
    items = rows_of(present & target.problem.has_votes)
    items = thinned(items, len(items) * len(target.offset), SAMPLE_CELLS)
    evidence = target.evidence(items)
    averages = [output.average(each.held_out, present) for each in candidates]
    trials = [
        _best_trial(*output.as_choices(each.held_out[items], average, evidence), target)
        for each, average in zip(candidates, averages, strict=True)
    ]
    trial = max(trials)
    best = candidates[trials.index(trial)]
    average = averages[trials.index(trial)]
    is_trusted = trial.is_significant
    h_a = Forecaster(best.load(), output, target.offset, average, trial.sharpness, is_trusted)
    log_ratio = h_a.of_training(best.held_out, present)
    return FeatureFit(h_a, log_ratio, present, best.penalty, trial.gain, best.held_out)


def _best_trial(log_ratio: Tensor, prior: Tensor, evidence: Tensor, target: Target) -> _Trial:
    baseline = lsr_scores(prior.log(), evidence)
    trials = []
    for sharpness in (each for each in _SHARPNESSES if each <= target.most_sharpness):
        gains = lsr_scores(log_softmax(sharpness * log_ratio + prior.log()), evidence) - baseline
        gain = float(gains.mean())
        is_significant = len(gains) > 1 and gain > 1e-3 + 3 * float(gains.std()) / len(gains) ** 0.5
        trials.append(_Trial(gain, sharpness, is_significant))
    return max(trials)._replace(is_significant=any(trial.is_significant for trial in trials))
