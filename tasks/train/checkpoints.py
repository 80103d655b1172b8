"""Keep each finished stage of a fit, so that an interrupted run can resume."""

import os
import shutil
from pathlib import Path

import safetensors.torch
import torch

from crowdgain.models.settings import Observer, Spread
from crowdgain.models.tensors import Tensors

_GAINS = "gain of each epoch"


class Checkpoints(Observer):
    def __init__(self, folder: Path, fingerprint: str, spread: Spread) -> None:
        super().__init__(spread)
        self.folder = folder / fingerprint[:32]
        for other in folder.glob("*"):
            if other != self.folder:  # of other data or settings, so of no use again
                shutil.rmtree(other, ignore_errors=True)

    def forget(self) -> None:
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def recall(self, stage: str) -> Tensors | None:
        try:
            tensors = safetensors.torch.load(self._file(stage).read_bytes())
        except (OSError, safetensors.SafetensorError):
            return None
        self.gains[stage] = tensors.pop(_GAINS).tolist()
        return tensors

    def keep(self, stage: str, tensors: Tensors) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        gains = torch.tensor(self.gains.get(stage, []), dtype=torch.float64)
        kept = {name: value.cpu().contiguous() for name, value in tensors.items()}
        kept[_GAINS] = gains
        (self.folder / "draft").write_bytes(safetensors.torch.save(kept))
        os.replace(self.folder / "draft", self._file(stage))

    def _file(self, stage: str) -> Path:
        return self.folder / f"{stage.replace('/', '-')}.safetensors"
