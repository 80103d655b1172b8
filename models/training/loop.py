"""The training loop: h_A and h_B take turns to raise one gain."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from crowdgain.models.classifiers.calibration import calibrated
from crowdgain.models.classifiers.classifier import Classifier, FeatureFit, Target
from crowdgain.models.fits.fit import Fit, Taught
from crowdgain.models.objectives.gains import Objective, objective_of
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings

B = TypeVar("B")
UNTRUSTED = "used only for items without votes: they do not predict held-out votes"


def train(method: "Method[Any]", classifier: Classifier | None) -> Taught:
    """Each round trains h_A against h_B, in folds, and then h_B against the out-of-fold h_A, which
    cannot have memorised the item's own votes."""
    if classifier is None or not (classifier.present & method.problem.has_votes).any():
        return Taught(method.finish(method.from_votes, None, n_rounds=0), None)
    settings = method.settings
    penalties = settings.penalties_or(method.penalties)
    h_b = method.start
    for number in range(1, (settings.rounds or method.most_rounds) + 1):
        h_a = method.fit_h_a(f"round{number}", classifier, method.target(h_b), penalties)
        if not h_a.forecaster.trusted:
            h_b = method.from_votes
            break
        previous = h_b
        h_b = method.fit_h_b(f"round{number}", h_a)
        if settings.rounds is None and method.is_settled(previous, h_b):
            break
        penalties = (h_a.penalty,)
    h_a = h_a.discounted(method.feature_worth(h_b))
    return Taught(method.finish(h_b, h_a, n_rounds=number), h_a.log_ratio)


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
        stage = f"{stage}/features"
        candidates = classifier.train(stage, target, penalties, self.settings, self.observer)
        # Items that nothing tells apart must not differ by the fold that each fell into.
        shared = [c._replace(held_out=self.problem.among_alike(c.held_out)) for c in candidates]
        return calibrated(shared, target, classifier.present)

    @abstractmethod
    def fit_h_b(self, stage: str, h_a: FeatureFit) -> B: ...

    @property
    def most_rounds(self) -> int:
        return 1

    def is_settled(self, previous: B, h_b: B) -> bool:
        """Whether another round would not pay."""
        return True

    def feature_worth(self, h_b: B) -> float:
        """What h_A counts for beside the votes, whose mistakes it may share."""
        return 1.0

    @abstractmethod
    def finish(self, h_b: B, h_a: FeatureFit | None, n_rounds: int) -> Fit:
        """The two models as they are kept, and what was decided on the way."""

    @abstractmethod
    def doubts(self, posterior: Any, classes: Sequence[str]) -> Iterable[str]:
        """Warnings about the labels that came of it."""
