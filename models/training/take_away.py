"""Build the calibration into a fine-tuned encoder, so that it gives honest probabilities alone."""

from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.classifier import FeatureFit, Forecaster
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.problem import Problem

_SAMPLE_ITEMS = 5000
_HALVINGS = 12


def to_take_away(tuned: FeatureFit, fitted: FitResult, problem: Problem) -> Forecaster:
    """The encoder's last layer is changed in place."""
    h_a = tuned.forecaster
    assert isinstance(h_a.classifier, Tunable)
    (prior,) = fitted.fit.uncorrected(None, torch.zeros(1, len(h_a.average)))
    of_prior = h_a.output.logits_of(prior)
    of_average = h_a.output.as_logits(h_a.average)
    caution = _caution(tuned, fitted, problem, of_prior)
    head = h_a.classifier.head
    with torch.no_grad():
        bias = h_a.logit_scale * (head.bias.cpu() + h_a.offset - of_average) + of_prior
        head.bias.copy_(caution * bias)
        head.weight.mul_(caution * h_a.logit_scale)
    return replace(h_a, offset=of_average - of_prior, logit_scale=1.0)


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
