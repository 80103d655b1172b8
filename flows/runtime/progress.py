"""Show on standard error which step is running, and how far a fit has come."""

import time
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from crowdgain.models.settings import Spread
from crowdgain.models.tensors import Tensors
from crowdgain.tasks.train.checkpoints import Checkpoints

_LOG_SECONDS = 5
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(line: str) -> None:
    _console.print(line)


class TrainingProgress(Checkpoints):
    """A bar on a terminal, and a line every few seconds in a log. Use as a context manager."""

    def __init__(self, folder: Path, fingerprint: str, spread: Spread) -> None:
        super().__init__(folder, fingerprint, spread)
        self._bar = Progress(
            TextColumn("  {task.description}"),
            BarColumn(),
            MofNCompleteColumn(),
            console=_console,
            transient=True,
            redirect_stdout=False,
            disable=not _console.is_interactive,
        )
        self._row = self._bar.add_task("", total=None)
        self._logged_at = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def epoch(self, stage: str, epoch: int, epochs: int, gain: float) -> None:
        super().epoch(stage, epoch, epochs, gain)
        self._bar.update(
            self._row, description=f"{stage}, gain {gain:.4f}", completed=epoch, total=epochs
        )
        if self._bar.disable and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged_at = time.monotonic()
            say(f"  {stage}: epoch {epoch}/{epochs}, gain {gain:.4f}")

    def recall(self, stage: str) -> Tensors | None:
        tensors = super().recall(stage)
        if tensors is not None:
            say(f"  {stage}: resumed from its checkpoint")
        return tensors
