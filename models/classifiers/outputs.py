"""h_A's output layer. Its tensors have the shape (n_items, n_classes)."""

from typing import Protocol

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from crowdgain.models.forecasts import yes_or_no
from crowdgain.models.kernels import log_softmax


class OutputLayer(Protocol):
    def forecast(self, logits: Tensor) -> Tensor: ...

    def average(self, forecast: Tensor, present: Tensor) -> Tensor:
        """Over the items in a mask: (n_classes,)."""

    def as_logits(self, average: Tensor) -> Tensor:
        """The logits that would forecast an average."""

    def logits_of(self, probabilities: Tensor) -> Tensor: ...

    def probabilities(self, logits: Tensor) -> Tensor: ...

    def log_score(self, forecast: Tensor, probabilities: Tensor) -> Tensor:
        """Its mean over the items, if their labels have these probabilities."""

    def log_ratio(self, forecast: Tensor, average: Tensor, logit_scale: float) -> Tensor:
        """log(h_A / p), where h_A's distance from its average p is scaled by `logit_scale`."""

    def as_choices(
        self, forecast: Tensor, average: Tensor, evidence: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """log(h_A / p), p and the votes' evidence, in rows of which exactly one column is true."""


class Softmax(OutputLayer):
    """One class an item. A forecast is log-probabilities, and its average is probabilities."""

    def forecast(self, logits: Tensor) -> Tensor:
        return log_softmax(logits)

    def average(self, forecast: Tensor, present: Tensor) -> Tensor:
        return present.float() @ forecast.exp() / present.sum() + 1e-9

    def as_logits(self, average: Tensor) -> Tensor:
        return average.log()

    def logits_of(self, probabilities: Tensor) -> Tensor:
        return probabilities.log()

    def probabilities(self, logits: Tensor) -> Tensor:
        return logits.softmax(1)

    def log_score(self, forecast: Tensor, probabilities: Tensor) -> Tensor:
        return (probabilities * forecast).sum(1).mean()

    def log_ratio(self, forecast: Tensor, average: Tensor, logit_scale: float) -> Tensor:
        log_p = average.log()
        return log_softmax(logit_scale * (forecast - log_p) + log_p) - log_p

    def as_choices(
        self, forecast: Tensor, average: Tensor, evidence: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        return forecast - average.log(), average, evidence


class Sigmoids(OutputLayer):
    """Yes or no for each class. A forecast, its average and the log ratio are all log-odds."""

    def forecast(self, logits: Tensor) -> Tensor:
        return logits

    def average(self, forecast: Tensor, present: Tensor) -> Tensor:
        return forecast[present].sigmoid().mean(0).logit(1e-6)

    def as_logits(self, average: Tensor) -> Tensor:
        return average

    def logits_of(self, probabilities: Tensor) -> Tensor:
        return probabilities.logit(1e-6)

    def probabilities(self, logits: Tensor) -> Tensor:
        return logits.sigmoid()

    def log_score(self, forecast: Tensor, probabilities: Tensor) -> Tensor:
        return -binary_cross_entropy_with_logits(forecast, probabilities) * forecast.shape[1]

    def log_ratio(self, forecast: Tensor, average: Tensor, logit_scale: float) -> Tensor:
        return logit_scale * (forecast - average)

    def as_choices(
        self, forecast: Tensor, average: Tensor, evidence: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        def as_two_logits(log_odds: Tensor) -> Tensor:
            return torch.stack([torch.zeros_like(log_odds), log_odds], -1).view(-1, 2)

        prior = yes_or_no(average).repeat(len(forecast), 1)
        return as_two_logits(forecast - average), prior, as_two_logits(evidence)
