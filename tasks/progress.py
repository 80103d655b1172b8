"""Follow a fit in a flow: show its progress, and checkpoint each stage."""

from __future__ import annotations

import os
import shutil
import sys
import time
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from crowdgain.models.settings import Spread
from crowdgain.tasks.publish import Workspace
from crowdgain.tasks.train import History

_GAINS = "gain of each epoch"


def forget_checkpoints(space: Workspace) -> None:
    shutil.rmtree(space.checkpoints, ignore_errors=True)


class Progress(History):
    def __init__(self, space: Workspace, fingerprint: str, spread: Spread) -> None:
        super().__init__(spread)
        self.folder = space.checkpoints / fingerprint[:32]
        self.live, self.shown_at = sys.stderr.isatty(), time.monotonic()
        for other in space.checkpoints.glob("*"):
            if other != self.folder:  # of other data or settings, so of no use again
                shutil.rmtree(other, ignore_errors=True)

    def epoch(self, stage: str, epoch: int, epochs: int, gain: float) -> None:
        super().epoch(stage, epoch, epochs, gain)
        if time.monotonic() - self.shown_at > (0.1 if self.live else 5):
            self.shown_at = time.monotonic()
            line = f"  {stage}: epoch {epoch}/{epochs}, gain {gain:.4f}"
            print(
                f"\x1b[K{line}" if self.live else line,
                end="\r" if self.live else "\n",
                file=sys.stderr,
                flush=True,
            )

    def recall(self, stage: str) -> dict[str, Tensor] | None:
        try:
            tensors = safetensors.torch.load(self._file(stage).read_bytes())
        except (OSError, safetensors.SafetensorError):
            return None
        self.gains[stage] = tensors.pop(_GAINS).tolist()
        print(f"  {stage}: resumed from its checkpoint", file=sys.stderr, flush=True)
        return tensors

    def keep(self, stage: str, tensors: dict[str, Tensor]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        gains = torch.tensor(self.gains.get(stage, []), dtype=torch.float64)
        kept = {name: value.contiguous() for name, value in tensors.items()} | {_GAINS: gains}
        (self.folder / "draft").write_bytes(safetensors.torch.save(kept))
        os.replace(self.folder / "draft", self._file(stage))

    def _file(self, stage: str) -> Path:
        return self.folder / f"{stage.replace('/', '-')}.safetensors"
