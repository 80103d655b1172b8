"""h_A and h_B as training leaves them, and how they combine into a posterior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor

from crowdgain.models.blocks import Blocks
from crowdgain.models.classifiers.classifier import FeatureSummary
from crowdgain.models.components import Projection
from crowdgain.models.gold.estimates import Interval, SampleEstimator
from crowdgain.models.tensors import Stored, Tensors, prefixed, unprefixed

_UNAUDITED = "unaudited/"


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """A forecast has the shape (n_items, n_classes), and is made from one of three views.

    They are `votes`, `features` and `both`. Where the votes are None they are unknown, which is not
    the same as no rule firing. Gold corrects each view by itself, since each has its own faults.
    The labels of some items are a tensor with a row for each, in the form that the gold has.
    """

    h_b: Any = None  # None for majority vote, which learns nothing
    h_a: FeatureSummary | None = None
    prior: Tensor  # the share of the items that each class has
    scale: Tensor | None = None  # each class's value, if they are ratings
    corrections: dict[str, Any] = field(default_factory=dict)  # by view
    projection: Projection | None = None  # to the `components` that the corrections need
    thresholds: Tensors = field(default_factory=dict)  # `keep/<view>` and `rescue/<view>`
    skipped: float = 0.0  # the share of an audit that got no answer
    choices: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)  # of training; they are not stored
    warnings: list[str] = field(default_factory=list)
    correction_in_words: ClassVar[str] = "correct the others"  # ends "100 labels ..."

    def posterior(self, votes: Blocks[Any], log_ratio: Tensor | None = None) -> Tensor:
        """The forecast of any number of items."""
        return votes.joined(self.forecast, log_ratio)

    def forecast(
        self, votes: Any, log_ratio: Tensor | None = None, components: Tensor | None = None
    ) -> Tensor:
        """The posterior of one block of items."""
        view = view_of(votes, log_ratio)
        if view in self.corrections:
            return self.corrected(self.corrections[view], self.terms(votes, log_ratio, components))
        return self.uncorrected(votes, log_ratio)

    def predict(
        self, votes: Any, log_ratio: Tensor | None = None, components: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The posterior of one block of items, and their labels."""
        forecast = self.forecast(votes, log_ratio, components)
        return self.with_skipped(forecast), self.decide(forecast, votes, log_ratio)

    def with_skipped(self, forecast: Tensor) -> Tensor:
        """Any item may be like those that were skipped, of which only the balance is known."""
        return forecast.lerp(self.prior, self.skipped) if self.skipped else forecast

    def decide(self, forecast: Tensor, votes: Any, log_ratio: Tensor | None) -> Tensor:
        """The likeliest labels, except where those would lose a class; see `thresholds.py`."""
        view = view_of(votes, log_ratio)
        if (keep := self.thresholds.get(f"keep/{view}")) is None:
            label = self.likeliest(forecast)
        else:
            _, before = self.unaudited.predict(votes, log_ratio)
            label = self.revised(before, forecast, keep)
        if (rescue := self.thresholds.get(f"rescue/{view}")) is not None:
            label = self.rescued(label, forecast, rescue)
        return label

    @abstractmethod
    def uncorrected(self, votes: Any, log_ratio: Tensor | None) -> Tensor:
        """h_A * h_B / p, normalised. With one view missing, it is the other's forecast."""

    def by_class(self, log_ratio: Tensor) -> Tensor:
        """log(h_A / p) with a column a class, for a fit whose h_A forecasts something finer."""
        return log_ratio

    def with_choice(self, name: str, reason: str) -> Self:
        return replace(self, choices=self.choices | {name: reason})

    def with_warnings(self, *warnings: str) -> Self:
        return replace(self, warnings=[*self.warnings, *warnings])

    # From forecasts to labels

    @abstractmethod
    def likeliest(self, forecast: Tensor) -> Tensor: ...

    @abstractmethod
    def revised(self, before: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        """The likeliest labels, but an item leaves a class only under its threshold, and joins one
        only over it."""

    @abstractmethod
    def rescued(self, label: Tensor, forecast: Tensor, thresholds: Tensor) -> Tensor:
        """The labels, with each class on all the items that reach its threshold."""

    @abstractmethod
    def members(self, label: Tensor) -> Tensor:
        """Labels as a mask of the shape (n_items, n_classes)."""

    @abstractmethod
    def confidence(self, forecast: Tensor, label: Tensor) -> Tensor:
        """The probability of each label."""

    def knows_balance(self, view: str) -> bool:
        """Whether this view's forecasts add up to an estimate of each class's size."""
        return self.h_b is not None

    # What gold does to it

    def audited(self, corrections: dict[str, Any]) -> Self:
        """With an audit's corrections. It has no thresholds yet, and remembers what it was."""
        return replace(
            self,
            corrections=corrections | prefixed(_UNAUDITED, self.corrections),
            thresholds=prefixed(_UNAUDITED, self.thresholds),
        )

    @property
    def unaudited(self) -> Self:
        return replace(
            self,
            corrections=unprefixed(_UNAUDITED, self.corrections),
            thresholds=unprefixed(_UNAUDITED, self.thresholds),
            skipped=0.0,
            projection=None,
        )

    @abstractmethod
    def terms(self, votes: Any, log_ratio: Tensor | None, components: Tensor | None) -> Any:
        """The parts of the forecast that a correction may reweigh."""

    @abstractmethod
    def correction(self, view: str, terms: Any, gold: Tensor, weights: Tensor, trust: float) -> Any:
        """The likeliest one, given a random sample whose items count by their `weights`.

        It goes only the share `trust` of the way there.
        """

    @abstractmethod
    def corrected(self, correction: Any, terms: Any) -> Tensor: ...

    @abstractmethod
    def with_gold(self, forecast: Tensor, gold: Tensor) -> Tensor:
        """The forecast, made certain on the items whose label is known."""

    # How gold measures it

    def credit(self, forecast: Tensor, label: Tensor) -> Tensor:
        """The `members` of labels as they are scored, as numbers from 0 to 1."""
        return self.members(label).float()

    def right(self, credit: Tensor, gold: Tensor) -> Tensor:
        """Each item's accuracy, from 0 to 1."""
        return (credit * self.members(gold)).sum(1)

    def chance_right(self, credit: Tensor, forecast: Tensor) -> Tensor:
        """What the forecast expects of `right`."""
        return (credit * forecast).sum(1)

    def measures(
        self, forecast: Tensor, label: Tensor, gold: Tensor, estimator: SampleEstimator
    ) -> dict[str, Interval]:
        """What a random sample shows besides the accuracy and the macro-F1, by name."""
        return {}

    # Its stored form, which has h_B, the prior and the corrections

    @abstractmethod
    def stored(self) -> Stored: ...

    @classmethod
    @abstractmethod
    def restored(cls, stored: Stored) -> Self: ...


class FitResult(NamedTuple):
    fit: Fit
    log_ratio: Tensor | None  # of the training items, out of fold
    components: Tensor | None = None  # of those, where an audit needs them

    def take(self, items: Tensor) -> Self:
        components = None if self.components is None else self.components[items]
        return self._replace(log_ratio=self.log_ratio_of(items), components=components)

    def log_ratio_of(self, items: Tensor) -> Tensor | None:
        return None if self.log_ratio is None else self.log_ratio[items]


def view_of(votes: object, log_ratio: Tensor | None) -> str:
    if votes is None:
        return "features"
    return "votes" if log_ratio is None else "both"


def views_of(
    votes: Any, log_ratio: Tensor | None, components: Tensor | None = None
) -> dict[str, tuple[Any, Tensor | None, Tensor | None]]:
    """What each view that there is reads of some items."""
    of_votes = {"votes": (votes, None, None)}
    if log_ratio is None:
        return {**of_votes}
    of_features = log_ratio, components
    return {**of_votes, "features": (None, *of_features), "both": (votes, *of_features)}
