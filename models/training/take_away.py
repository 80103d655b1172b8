"""Make a fine-tuned encoder the classifier that users take away, whose own probabilities hold."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.classifier import FeatureFit, Forecaster
from crowdgain.models.classifiers.fine_tuning import PROBED_ITEMS
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.classifiers.tuner import BATCH, BATCHES_SORTED, Tuner
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.problem import Problem
from crowdgain.models.tensors import Tensors
from crowdgain.models.threads import threads_for

_SAMPLE_ITEMS = 5000
_HALVINGS = 12
_EPOCHS = 3  # of distillation, of which the last is averaged
_MIN_EPOCH_STEPS, _MAX_EPOCH_STEPS = 40, 100
# A forecast has less noise than the votes, so it is learned more boldly.
_HEAD_PENALTY = 0.1
_LEARNING_RATE_FACTOR = 2.5
_TESTED_ONE_IN = 10


class TakeAway(NamedTuple):
    forecaster: Forecaster
    tested: Tensor  # the items that can show how good it is
    forecast: Tensor  # its probabilities of those, made without having learned from them


def with_calibration(tuned: FeatureFit, fitted: FitResult, problem: Problem) -> TakeAway:
    """Build its calibration into the encoder's last layer, in place."""
    h_a = tuned.forecaster
    assert isinstance(h_a.classifier, Tunable)
    of_prior = _logits_of_prior(h_a, fitted)
    of_average = h_a.output.as_logits(h_a.average)
    caution = _caution(tuned, fitted, problem, of_prior)
    head = h_a.classifier.head
    with torch.no_grad():
        bias = h_a.logit_scale * (head.bias.cpu() + h_a.offset - of_average) + of_prior
        head.bias.copy_(caution * bias)
        head.weight.mul_(caution * h_a.logit_scale)
    tested = rows_of(tuned.present)
    return _taken_away(h_a, fitted, tested, caution * (tuned.log_ratio[tested] + of_prior))


@threads_for(math.inf)
def distilled(
    tuned: FeatureFit,
    fitted: FitResult,
    problem: Problem,
    teacher: Tensor,
    tuner: Tuner,
    audited: Tensor,
) -> TakeAway:
    """Teach the encoder what the plain h_A knows, in place, where the votes left it behind.

    `teacher` is the plain h_A's log ratio. The encoder learns the mean of that forecast and the
    posterior, which both cover the items that have no votes.
    """
    h_a = tuned.forecaster
    posterior = fitted.fit.posterior(problem.votes, fitted.log_ratio)
    taught_forecast = (posterior + fitted.fit.forecast(None, teacher)) / 2
    tuner = replace(tuner, learning_rate_factor=_LEARNING_RATE_FACTOR)
    is_tested = problem.folds(_TESTED_ONE_IN) == 0
    is_tested[audited] = True
    is_taught = tuned.present & ~is_tested
    taught = rows_of(is_taught)

    def gain(logits: Tensor, items: Tensor) -> Tensor:
        return h_a.output.log_score(h_a.output.forecast(logits), taught_forecast[items])

    def teach(_: object) -> Tensors:
        probed = thinned(taught, len(taught), PROBED_ITEMS)
        tuner.fit_head(probed, lambda logits: gain(logits, probed), _HEAD_PENALTY)
        n_steps = BATCHES_SORTED * math.ceil(len(taught) / BATCH / BATCHES_SORTED)
        n_steps = min(_MAX_EPOCH_STEPS, max(_MIN_EPOCH_STEPS, n_steps))
        optimiser = tuner.new_optimiser()
        for first in range(0, _EPOCHS * n_steps, n_steps):
            mean = tuner.ascend(optimiser, gain, is_taught.float(), range(first, first + n_steps))
        return mean

    if not len(taught):
        return with_calibration(tuned, fitted, problem)
    tuner.encoder.set_weights(tuner.observer.once(tuner.stage, teach))
    tested = rows_of(tuned.present & is_tested)
    return _taken_away(h_a, fitted, tested, tuner.logits(tested, "testing"))


def _logits_of_prior(h_a: Forecaster, fitted: FitResult) -> Tensor:
    (prior,) = fitted.fit.uncorrected(None, torch.zeros(1, len(h_a.average)))
    return h_a.output.logits_of(prior)


def _taken_away(h_a: Forecaster, fitted: FitResult, tested: Tensor, logits: Tensor) -> TakeAway:
    """Its encoder's logits now are those of the classes' probabilities."""
    of_prior = _logits_of_prior(h_a, fitted)
    offset = h_a.output.as_logits(h_a.average) - of_prior
    forecast = h_a.output.probabilities(logits)
    return TakeAway(replace(h_a, offset=offset, logit_scale=1.0), tested, forecast)


def _caution(tuned: FeatureFit, fitted: FitResult, problem: Problem, of_prior: Tensor) -> float:
    """The factor on its logits under which it is no surer than the labels that it learned from.

    Held-out votes cannot show that, if they are a rule's whose trigger it has learned to read.
    """
    assert fitted.log_ratio is not None
    fit = fitted.fit
    items = rows_of(tuned.present)
    items = thinned(items, len(items), _SAMPLE_ITEMS)

    def confidence(forecast: Tensor) -> float:
        return float(fit.confidence(forecast, fit.likeliest(forecast)).mean())

    most = confidence(fit.posterior(problem.votes.take(items), fitted.log_ratio[items]))
    logits = tuned.log_ratio[items] + of_prior
    low = 0.0
    high = 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if confidence(fit.uncorrected(None, middle * logits - of_prior)) > most:
            high = middle
        else:
            low = middle
    return high
