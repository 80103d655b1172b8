"""Text and images through a Hugging Face encoder, named by hub id or folder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.encode.tabular import Dense, Encoded, Vectors
from crowdgain.tasks.encode.text import texts_of
from crowdgain.tasks.ingest.table import Table

_BATCH = 32
_SCALE_ROWS = 256


@dataclass(frozen=True)
class Pretrained:
    """A saved model keeps the encoder's name, not its weights."""

    columns: list[str]
    kind: str  # text or image
    encoder: str
    device: str
    mean: NDArray[np.float64]
    scale: float

    @classmethod
    def fit(cls, sample: Table, column: str, kind: str, encoder: str, device: str) -> Pretrained:
        few = Table(sample.name, sample.frame.iloc[:: -(-len(sample) // _SCALE_ROWS)], sample.unit)
        vectors = Vectors.of(column, _embed(few, column, kind, encoder, device))
        return cls([column], kind, encoder, device, vectors.mean, vectors.scale)

    def transform(self, table: Table) -> Encoded:
        device = self.device if torch.accelerator.is_available() else "cpu"
        values = _embed(table, self.columns[0], self.kind, self.encoder, device)
        return [Vectors(self.columns, self.mean, self.scale).scaled(values)]


@cache
def _load(kind: str, encoder: str, device: str) -> tuple[Any, Any]:
    try:
        import transformers
    except ImportError as error:
        raise InputError(
            "a Hugging Face encoder needs the `encoders` extra of crowdgain"
        ) from error
    try:
        reader = transformers.AutoTokenizer if kind == "text" else transformers.AutoProcessor
        prepare = reader.from_pretrained(encoder, trust_remote_code=False)
        model = transformers.AutoModel.from_pretrained(
            encoder, trust_remote_code=False, use_safetensors=True
        )
    except (OSError, ValueError, ImportError) as error:
        raise InputError(
            f"{encoder}: cannot load this {kind} encoder: {' '.join(str(error).split())}"
        ) from error
    if hasattr(model, "vision_model") and hasattr(model, "text_model"):  # CLIP and its kin
        model = model.text_model if kind == "text" else model.vision_model
    return prepare, model.to(device).eval()


@torch.no_grad()
def _embed(table: Table, column: str, kind: str, encoder: str, device: str) -> Dense:
    prepare, model = _load(kind, encoder, device)
    cells = texts_of(table, column) if kind == "text" else list(table.frame[column])
    vectors = []
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        if kind == "text":
            longest = min(512, getattr(model.config, "max_position_embeddings", 512))
            inputs = prepare(
                batch, padding=True, truncation=True, max_length=longest, return_tensors="pt"
            ).to(device)
            mask = inputs["attention_mask"][..., None]
            vectors.append(
                (model(**inputs).last_hidden_state * mask).sum(1) / mask.sum(1).clamp_min(1)
            )
        else:
            images = [_image(cell, table, start + i) for i, cell in enumerate(batch)]
            states = model(
                **prepare(images=images, return_tensors="pt").to(device)
            ).last_hidden_state
            vectors.append(states.mean((2, 3)) if states.ndim == 4 else states.mean(1))
    return torch.cat(vectors).float().cpu().numpy()


def _image(cell: Any, table: Table, position: int) -> Any:
    """An image from a path relative to the table's file, or from a `datasets` Image cell."""
    import io

    from PIL import Image

    content = cell.get("bytes") if isinstance(cell, dict) else None
    path = Path(table.name).parent / str(cell.get("path") if isinstance(cell, dict) else cell)
    try:
        with Image.open(io.BytesIO(content) if content else path) as image:
            return image.convert("RGB")
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{table.place(table.frame.index[position])}: cannot read the image: {error}"
        ) from error
