"""h_A and h_B as training leaves them, and how they combine into a posterior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from torch import Tensor

from crowdgain.models.blocks import Blocks
from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.gold.estimates import Interval
from crowdgain.models.tensors import Stored


class Checked(NamedTuple):
    """Some forecasts beside the gold. Each has a row an item."""

    label: Tensor
    confidence: Tensor
    is_mistake: Tensor  # whether the gold is clearly another label


@dataclass(frozen=True, kw_only=True)
class Fit(ABC):
    """A forecast has the shape (n_items, n_classes), and is made from one of three views.

    They are `votes`, `features` and `both`. Where the votes are None they are unknown, which is not
    the same as no rule firing. Gold corrects each view by itself, since each has its own faults.
    """

    h_b: Any = None  # None for majority vote, which learns nothing
    h_a: Forecaster | None = None
    fine_tuned: Forecaster | None = None  # which is `h_a` too, unless it forecast the votes worse
    prior: Tensor  # the share of the items that each class has
    scale: Tensor | None = None  # each class's value, if they are ratings
    corrections: dict[str, Any] = field(default_factory=dict)  # by view
    choices: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)  # of training; they are not stored
    warnings: list[str] = field(default_factory=list)

    def posterior(self, votes: Blocks[Any], log_ratio: Tensor | None = None) -> Tensor:
        """The forecast of any number of items."""
        return votes.joined(self.forecast, log_ratio)

    def forecast(self, votes: Any, log_ratio: Tensor | None = None) -> Tensor:
        """The posterior of one block of items."""
        view = view_of(votes, log_ratio)
        if view in self.corrections:
            return self.corrected(self.corrections[view], self.terms(votes, log_ratio))
        return self.uncorrected(votes, log_ratio)

    @abstractmethod
    def uncorrected(self, votes: Any, log_ratio: Tensor | None) -> Tensor:
        """h_A * h_B / p, normalised. With one view missing, it is the other's forecast."""

    def with_choice(self, name: str, reason: str) -> Self:
        return replace(self, choices=self.choices | {name: reason})

    def with_warnings(self, *warnings: str) -> Self:
        return replace(self, warnings=[*self.warnings, *warnings])

    # What gold does to it

    @abstractmethod
    def terms(self, votes: Any, log_ratio: Tensor | None) -> Any:
        """The parts of the forecast that a correction may reweigh."""

    @abstractmethod
    def correction(self, view: str, terms: Any, gold: Tensor, used: Tensor) -> Any:
        """The likeliest one, given a random sample of which the items in the mask `used` count."""

    @abstractmethod
    def corrected(self, correction: Any, terms: Any) -> Tensor: ...

    @property
    @abstractmethod
    def correction_in_words(self) -> str:
        """To end the sentence "100 labels ..."."""

    @abstractmethod
    def with_gold(self, forecast: Tensor, gold: Tensor) -> Tensor:
        """The forecast, made certain on the items whose label is known."""

    # How gold measures it

    @abstractmethod
    def check(self, forecast: Tensor, gold: Tensor) -> Checked: ...

    @abstractmethod
    def class_sizes(self, labels: Tensor) -> Tensor:
        """How many of the labels of `check` name each class."""

    @abstractmethod
    def right(self, forecast: Tensor, gold: Tensor) -> Tensor:
        """Each item's accuracy, from 0 to 1."""

    def measures(self, forecast: Tensor, gold: Tensor, n_others: int) -> dict[str, Interval]:
        """What a random sample says of `n_others` items besides their accuracy, by name."""
        return {}

    # Its stored form, which leaves out h_A, the scale and the messages

    @abstractmethod
    def stored(self) -> Stored: ...

    @classmethod
    @abstractmethod
    def restored(cls, stored: Stored) -> Self: ...


class Taught(NamedTuple):
    fit: Fit
    log_ratio: Tensor | None  # of the training items, out of fold


def view_of(votes: object, log_ratio: Tensor | None) -> str:
    if votes is None:
        return "features"
    return "votes" if log_ratio is None else "both"


def views_of(votes: Any, log_ratio: Tensor | None) -> dict[str, tuple[Any, Tensor | None]]:
    """What each view that there is reads of some items."""
    if log_ratio is None:
        return {"votes": (votes, None)}
    return {"votes": (votes, None), "features": (None, log_ratio), "both": (votes, log_ratio)}
