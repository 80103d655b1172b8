"""The training loop: h_A and h_B take turns to raise one gain."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from crowdgain.models.classifiers.calibration import calibrated, shortfall
from crowdgain.models.classifiers.classifier import (
    Candidate,
    Classifier,
    FeatureFit,
    Forecaster,
    Target,
)
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.classifiers.tuner import Tuner
from crowdgain.models.fits.fit import Fit, FitResult
from crowdgain.models.intervals import SIGNIFICANT
from crowdgain.models.objectives.gains import Objective, objective_of
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.added import with_features_added
from crowdgain.models.training.take_away import TakeAway, distilled, with_calibration

B = TypeVar("B")
_USED = "the fine-tuned encoder helped to label the items, and the stored model uses it"
_WORSE = (
    "the fine-tuned encoder forecasts held-out votes worse than the plain feature model, so the "
    "labels and the stored model use the plain one. The classifier then learned from it"
)
_NO_ITEMS = torch.zeros(0, dtype=torch.int64)


class TrainedModels(NamedTuple):
    fitted: FitResult
    h_a: Forecaster | None = None  # for new items
    classifier: TakeAway | None = None  # the fine-tuned encoder, which may be `h_a` too


def train(
    method: "Method[Any]",
    classifier: Classifier | None,
    fine_tuning: Classifier | None = None,
    audited: Tensor = _NO_ITEMS,
) -> TrainedModels:
    """Each round trains h_A against h_B, in folds, and then h_B against the out-of-fold h_A, which
    cannot have memorised the item's own votes. `fine_tuning` is the h_A of one more round,
    which will be tested on the `audited` items."""
    if classifier is None or not (classifier.present & method.problem.has_votes).any():
        return TrainedModels(FitResult(method.finish(method.from_votes, None), None))
    settings = method.settings
    penalties = settings.penalties_or(method.penalties)
    h_b = method.start
    for number in range(1, (settings.rounds or method.max_rounds) + 1):
        stage = f"round{number}"
        h_a = method.fit_h_a(f"{stage}/features", classifier, method.target(h_b), penalties)
        if not h_a.forecaster.trusted:
            h_b = method.from_votes
            break
        previous = h_b
        h_b = method.fit_h_b(stage, h_a)
        if settings.rounds is None and method.is_settled(previous, h_b):
            break
        penalties = (h_a.penalty,)
    if fine_tuning is None:
        return TrainedModels(_finished(method, h_b, h_a, number), h_a.forecaster)
    return _fine_tuned(method, fine_tuning, h_b, h_a, classifier.inputs, number, audited)


def _fine_tuned(
    method: "Method[B]",
    encoder: Classifier,
    h_b: B,
    plain: FeatureFit,
    features: Any,
    n_rounds: int,
    audited: Tensor,
) -> TrainedModels:
    problem = method.problem
    tuned = method.fine_tune(encoder, h_b, plain)
    # A rule's votes favour the plain h_A, which has the rule's words among its features.
    leeway = SIGNIFICANT if problem.sources.mostly_rules else 0
    if shortfall(tuned, plain, method.target(h_b)) > leeway:
        fitted = _finished(method, h_b, plain, n_rounds)
        network = tuned.forecaster.classifier
        assert isinstance(network, Tunable)
        tuner = Tuner("distilling", network, encoder.inputs, method.settings.seed, method.observer)
        teacher = plain.forecaster.log_ratio(features)
        classifier = distilled(tuned, fitted, problem, teacher, tuner, audited)
        fit = fitted.fit.with_choice("fine-tuning", _WORSE)
        return TrainedModels(fitted._replace(fit=fit), plain.forecaster, classifier)
    are_both_trusted = plain.forecaster.trusted and tuned.forecaster.trusted
    both = method.average_forecasts(tuned, plain) if are_both_trusted else tuned
    h_b = method.fit_h_b("fine-tuned", both) if both.forecaster.trusted else method.from_votes
    fitted = _finished(method, h_b, both, n_rounds + 1)
    classifier = with_calibration(tuned, fitted, problem)
    fit = fitted.fit.with_choice("fine-tuning", _USED)
    return TrainedModels(fitted._replace(fit=fit), classifier.forecaster, classifier)


def _finished(method: "Method[B]", h_b: B, h_a: FeatureFit, n_rounds: int) -> FitResult:
    fitted = FitResult(method.finish(h_b, h_a), h_a.log_ratio)
    without = method.finish(method.start if h_a.forecaster.trusted else h_b, None)
    return with_features_added(fitted, without, method.problem, h_a, n_rounds)


@dataclass
class Method(ABC, Generic[B]):
    """h_B's side of the loop. `B` is the type of a fitted h_B.

    The name of a stage, such as `round1`, goes to the progress bar and names its checkpoint.
    """

    problem: Problem
    settings: Settings
    observer: Observer
    auto_objective: ClassVar[str]  # what `auto` trains h_A on

    @property
    def name(self) -> str:
        """Of the objective."""
        name = self.settings.objective_name
        return self.auto_objective if name == "auto" else name

    @property
    def objective(self) -> Objective:
        given = self.settings.objective
        return objective_of(self.auto_objective if given == "auto" else given)

    @cached_property
    @abstractmethod
    def from_votes(self) -> B:
        """h_B where the features say nothing."""

    @cached_property
    def start(self) -> B:
        """The h_B that h_A first trains against."""
        return self.from_votes

    @abstractmethod
    def target(self, h_b: B) -> Target:
        """What h_A trains against while this h_B is held."""

    @property
    @abstractmethod
    def penalties(self) -> tuple[float, ...]:
        """The L2 penalties on h_A among which the first round chooses."""

    def fit_h_a(
        self, stage: str, classifier: Classifier, target: Target, penalties: tuple[float, ...]
    ) -> FeatureFit:
        candidates = classifier.train(stage, target, penalties, self.settings, self.observer)
        return self.calibrated_h_a(candidates, target, classifier.present)

    def fine_tune(self, classifier: Classifier, h_b: B, plain: FeatureFit) -> FeatureFit:
        target = self.fine_tuning_target(h_b, plain)
        candidates = classifier.train("fine-tuning", target, (), self.settings, self.observer)
        return self.calibrated_h_a(candidates, self.target(h_b), classifier.present)

    def fine_tuning_target(self, h_b: B, h_a: FeatureFit) -> Target:
        return self.target(h_b)

    def average_forecasts(self, tuned: FeatureFit, plain: FeatureFit) -> FeatureFit:
        """Average two feature models' log ratios, each (n_items, n_classes).

        They seldom make the same confident mistake, so the mean is safer.
        """
        return tuned._replace(log_ratio=(tuned.log_ratio + plain.log_ratio) / 2)

    def calibrated_h_a(
        self, candidates: list[Candidate], target: Target, present: Tensor
    ) -> FeatureFit:
        # Items that nothing tells apart must not differ by the fold that each fell into.
        shared = []
        for each in candidates:
            held_out = target.output.forecast(self.problem.among_alike(each.held_out))
            shared.append(each._replace(held_out=held_out))
        return calibrated(shared, target, present)

    @abstractmethod
    def fit_h_b(self, stage: str, h_a: FeatureFit) -> B: ...

    @property
    def max_rounds(self) -> int:
        return 1

    def is_settled(self, previous: B, h_b: B) -> bool:
        """Whether another round would not pay."""
        return True

    @abstractmethod
    def finish(self, h_b: B, h_a: FeatureFit | None) -> Fit:
        """The two models as they are kept, and what was decided on the way."""

    @abstractmethod
    def doubts(self, posterior: Any, label: Any, classes: Sequence[str]) -> Iterable[str]:
        """Warnings about the labels that came of it."""
