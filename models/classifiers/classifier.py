"""h_A: what the training loop asks of a model of the items, and what it gives that model.

The loop never looks at the items. A `Classifier` holds them in whichever form it reads: a matrix of
features, as `folds.Networks` does, or the texts and images themselves.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import torch
from torch import Tensor

from crowdgain.models.classifiers.outputs import OutputLayer
from crowdgain.models.classifiers.tunable import Tunable, are_present
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.gains import Objective
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.tensors import Stored


@dataclass(frozen=True, kw_only=True)
class Target(ABC):
    """The fixed h_B that h_A trains against, and the objective that joins them."""

    output: ClassVar[OutputLayer]
    problem: Problem
    objective: Objective
    max_logit_scale: float = math.inf
    weights: Tensor | None = None  # how many items each counts for, if not all count as one

    @property
    @abstractmethod
    def offset(self) -> Tensor:
        """What is added to h_A's logits, so that zeros forecast the prior: (n_classes,)."""

    @abstractmethod
    def evidence(self, items: Tensor) -> Tensor:
        """What the votes on these items say of each class: (n_items, n_classes)."""

    @abstractmethod
    def gain(self, forecast: Tensor, items: Tensor, in_a: Tensor) -> Tensor:
        """The objective's gain, which h_A maximises.

        Args:
            forecast: From `forecast`, (..., n_items, n_classes). Leading axes are separate models.
            items: The items of the batch.
            in_a: What each counts for in each model, or 0 if it is held out: (..., n_items).
        """

    @cached_property
    def counts_for(self) -> Tensor:
        """Each item's weight in training, which is 0 if view B says nothing of it."""
        has_votes = self.problem.has_votes.float()
        return has_votes if self.weights is None else has_votes * self.weights

    @property
    def penalty_scale(self) -> float:
        return 1.0

    def forecast(self, logits: Tensor) -> Tensor:
        """The log-probabilities or log-odds that h_A's logits stand for."""
        return self.output.forecast(logits + self.offset)

    def take(self, items: Tensor) -> Self:
        """For these items alone, renumbered from 0. Their votes are then in memory."""
        weights = None if self.weights is None else self.weights[items]
        return replace(self, problem=self.problem.take(items), weights=weights)


class TrainedClassifier(Protocol):
    def predict(self, inputs: Any) -> Tensor:
        """The logits of items in the form of `Classifier.inputs`: (n_items, n_classes)."""

    def stored(self) -> Stored: ...


class Candidate(NamedTuple):
    """h_A as it was trained under one penalty."""

    penalty: float
    held_out: Tensor  # each item's `Target.forecast`, by a model that did not see its votes
    load: Callable[[], TrainedClassifier]  # the model that saw every item


class Classifier(Protocol):
    """An untrained h_A, with the items of one job."""

    @property
    def inputs(self) -> Any:
        """The items, in the form that it reads."""

    @property
    def present(self) -> Tensor:
        """The paper's L_A, as a mask: the items that it can read."""

    def take(self, items: Tensor) -> Self:
        """The same with these items alone, renumbered from 0."""

    def train(
        self,
        stage: str,
        target: Target,
        penalties: tuple[float, ...],
        settings: Settings,
        observer: Observer,
    ) -> list[Candidate]:
        """Maximise the target's gain. Held-out votes will choose among the candidates."""


def refuse_nan(forecast: Tensor) -> None:
    """Such a forecast would pass for a vote for the first class."""
    n_items = int(forecast.isnan().any(-1).sum())
    if n_items:
        raise InputError(
            f"the feature model gives NaN for {n_items:,} items. If the network is your own, look "
            f"for a logarithm, a root or a division in it that fails, or train without it"
        )


class FeatureSummary(NamedTuple):
    """All that a fit keeps of its `Forecaster`. The network would go with it to every worker."""

    trusted: bool
    average: Tensor


@dataclass(frozen=True)
class Forecaster:
    """A trained h_A with its calibration."""

    classifier: TrainedClassifier
    output: OutputLayer
    offset: Tensor  # see `Target`
    average: Tensor  # of its forecasts of the training items, which stands for p
    logit_scale: float
    trusted: bool  # whether it forecast held-out votes well enough to have a say beside them

    @property
    def summary(self) -> FeatureSummary:
        return FeatureSummary(self.trusted, self.average)

    @torch.no_grad()
    def log_ratio(self, inputs: Any) -> Tensor:
        forecast = self.output.forecast(self.classifier.predict(inputs) + self.offset)
        refuse_nan(forecast)
        log_ratio = self.output.log_ratio(forecast, self.average, self.logit_scale)
        if isinstance(self.classifier, Tunable):
            log_ratio[~are_present(inputs)] = 0.0
        return log_ratio

    def of_training(self, held_out: Tensor, present: Tensor) -> Tensor:
        """The log ratio of the training items, which is zero outside the mask `present`."""
        return self.output.log_ratio(held_out, self.average, self.logit_scale).mul_(
            present[:, None]
        )


class FeatureFit(NamedTuple):
    """h_A after one round, and what it says of the training items."""

    forecaster: Forecaster
    log_ratio: Tensor  # out of fold
    present: Tensor
    penalty: float
    gain: float  # nats an item by which it forecasts held-out votes better than the prior
    held_out: Tensor  # see `Candidate`

    def discounted(self, worth: float) -> "FeatureFit":
        """With its logit scale scaled, where it shares some of the votes' mistakes."""
        h_a = replace(self.forecaster, logit_scale=worth * self.forecaster.logit_scale)
        return self._replace(forecaster=h_a, log_ratio=h_a.of_training(self.held_out, self.present))
