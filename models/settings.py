"""What a caller may decide about a fit, and how it can follow one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor

    from crowdgain.models.ascent import Report
    from crowdgain.models.classifiers.networks import Architecture
    from crowdgain.models.objectives.scoring import ScoringRule

# Runs function(shared, part) for each part, here or in other processes, and keeps the order.
Spread = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], list[Any]]


def in_process(function: Callable[[Any, Any], Any], shared: Any, parts: Sequence[Any]) -> list[Any]:
    return [function(shared, part) for part in parts]


@dataclass(frozen=True)
class Settings:
    objective: str | ScoringRule = "auto"
    seed: int = 0
    network: Architecture = "auto"
    penalty: float | None = None  # L2 on h_A; None chooses by held-out gain
    rounds: int | None = None  # of h_A then h_B; None stops when h_B settles
    steps: int | None = None  # of gradient ascent on h_A in a round; None follows the data's size
    folds: int = 5
    device: str = "cpu"

    @property
    def objective_name(self) -> str:
        return self.objective if isinstance(self.objective, str) else "custom"

    @property
    def is_linear(self) -> bool:
        """Such an h_A has one best fit, so the seed has no part in it."""
        return self.network in ("auto", "linear")

    def penalties_or(self, usual: tuple[float, ...]) -> tuple[float, ...]:
        return usual if self.penalty is None else (self.penalty,)


class Observer:
    """Follows a fit and lends it storage and processes. This one only keeps the gains."""

    def __init__(self, spread: Spread = in_process) -> None:
        self.spread = spread
        self.gains: dict[str, list[float]] = {}

    def epoch(self, stage: str, epoch: int, epochs: int, gain: float) -> None:
        """An epoch of one stage, such as `round1/features`, has ended."""
        self.gains.setdefault(stage, []).append(gain)

    def advance(self, stage: str, done: int, total: int) -> None:
        """Some more of a long piece of work that has no gain is done."""

    def keep(self, stage: str, tensors: dict[str, Tensor]) -> None:
        """A subclass may store how far a stage has come, in place of what it stored before."""

    def recall(self, stage: str) -> dict[str, Tensor] | None:
        """What an interrupted fit kept of this stage."""
        return None

    def once(self, stage: str, work: Callable[[Report], dict[str, Tensor]]) -> dict[str, Tensor]:
        """Do a stage's work, unless an interrupted fit has done it."""
        tensors = self.recall(stage)
        if tensors is None:
            tensors = work(partial(self.epoch, stage))
            self.keep(stage, tensors)
        return tensors
