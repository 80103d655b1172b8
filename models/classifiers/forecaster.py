"""A trained h_A with its calibration."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models.classifiers.networks import Network
from crowdgain.models.features import Features
from crowdgain.models.kernels import log_softmax
from crowdgain.models.threads import threads_for

_BATCH = 4096


def calibrated_lift(log_a: Tensor, average: Tensor, sharpness: float) -> Tensor:
    """log(h_A / p), where h_A's distance from its average forecast p is scaled by `sharpness`."""
    log_p = average.log()
    return log_softmax(sharpness * (log_a - log_p) + log_p) - log_p


@dataclass(frozen=True)
class Forecaster:
    network: Network  # one head
    offset: Tensor  # the log prior that was added to the logits in training
    average: Tensor
    sharpness: float
    trusted: bool  # whether it forecast held-out votes well enough to have a say beside them

    @torch.no_grad()
    def lift(self, features: Features, items: Tensor) -> Tensor:
        """log(h_A / p) for the given items; zero, which says nothing, where features are absent."""
        self.network.eval()
        with threads_for(self.network.work(min(_BATCH, len(items)))):
            logits = torch.cat([self.network(features.batch(at))[0] for at in items.split(_BATCH)])
        return self._calibrated(logits + self.offset) * features.present[items, None]

    def _calibrated(self, logits: Tensor) -> Tensor:
        return calibrated_lift(logits.log_softmax(-1), self.average, self.sharpness)


class SetForecaster(Forecaster):
    """Where an item has a set of classes. `offset`, `average` and the lift are log-odds."""

    def _calibrated(self, logits: Tensor) -> Tensor:
        return self.sharpness * (logits - self.average)
