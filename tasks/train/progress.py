"""Show how far a fit has come."""

from typing import Self

from crowdgain.models.settings import Observer, Spread, in_process
from crowdgain.models.tensors import Tensors
from crowdgain.tasks.notes.progress import Meter, say
from crowdgain.tasks.train.checkpoints import Checkpoints


class ShownProgress(Observer):
    """Use as a context manager."""

    def __init__(self, spread: Spread = in_process) -> None:
        super().__init__(spread)
        self._meter = Meter()

    def __enter__(self) -> Self:
        self._meter.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._meter.__exit__(*error)

    def epoch(self, stage: str, epoch: int, epochs: int, gain: float) -> None:
        super().epoch(stage, epoch, epochs, gain)
        self._meter.show(f"{stage}, gain {gain:.4f}", epoch, epochs)

    def advance(self, stage: str, done: int, total: int) -> None:
        self._meter.show(stage, done, total)


class TrainingProgress(Checkpoints, ShownProgress):
    """A run's, which also keeps checkpoints."""

    def recall(self, stage: str) -> Tensors | None:
        tensors = super().recall(stage)
        if tensors is not None:
            say(f"  {stage}: resumed from its checkpoint")
        return tensors
