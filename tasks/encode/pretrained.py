"""Text and images through a Hugging Face encoder, named by hub id or folder."""

from __future__ import annotations

import math
import os
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.models.threads import threads_for
from crowdgain.tasks.encode.tabular import Dense, Pieces, Vectors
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
        stride = math.ceil(len(sample) / _SCALE_ROWS)
        few = Table(sample.name, sample.frame.iloc[::stride], sample.unit)
        vectors = Vectors.of(column, _embed(few, column, kind, encoder, device))
        return cls([column], kind, encoder, device, vectors.mean, vectors.scale)

    def transform(self, table: Table) -> Pieces:
        values = _embed(table, self.columns[0], self.kind, self.encoder, _at_hand(self.device))
        return [Vectors(self.columns, self.mean, self.scale).scaled(values)]


def _at_hand(device: str) -> str:
    """A model that was trained on an accelerator runs on whichever this machine has."""
    here = torch.accelerator.current_accelerator(check_available=True)
    if device == "cpu" or here is None:
        return "cpu"
    kind, _, number = device.partition(":")
    exists = kind == here.type and int(number or 0) < torch.accelerator.device_count()
    return device if exists else here.type


@cache
def _load(kind: str, encoder: str, device: str) -> tuple[Any, Any]:
    # Otherwise transformers asks an outside service to convert a hub model's .bin weights.
    os.environ.setdefault("DISABLE_SAFETENSORS_CONVERSION", "true")
    try:
        import transformers
    except ImportError as error:
        raise InputError(
            "a Hugging Face encoder needs the `encoders` extra of crowdgain"
        ) from error
    with _explained(f"{encoder}: cannot load this {kind} encoder"):
        reader = transformers.AutoTokenizer if kind == "text" else transformers.AutoProcessor
        prepare = reader.from_pretrained(encoder, trust_remote_code=False)
        model = transformers.AutoModel.from_pretrained(
            encoder, trust_remote_code=False, use_safetensors=True, dtype=torch.float32
        )
    if hasattr(model, "vision_model") and hasattr(model, "text_model"):  # CLIP and its kin
        model = model.text_model if kind == "text" else model.vision_model
    elif hasattr(model, "encoder") and hasattr(model, "decoder"):  # T5 and its kin
        model = model.encoder
    return prepare, model.to(device).eval()


@contextmanager
def _explained(what: str) -> Generator[None, None, None]:
    """Each architecture fails in its own way."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what}: {' '.join(str(error).split())}") from error


@torch.no_grad()
@threads_for(math.inf)
def _embed(table: Table, column: str, kind: str, encoder: str, device: str) -> Dense:
    prepare, model = _load(kind, encoder, device)
    with _explained(f"{encoder}: this {kind} encoder cannot read {column!r} of {table.name}"):
        if kind == "text":
            return _embed_texts(texts_of(table, column), prepare, model, device)
        return _embed_images(table, column, prepare, model, device)


def _embed_images(table: Table, column: str, prepare: Any, model: Any, device: str) -> Dense:
    from crowdgain.tasks.encode.images import open_image  # Pillow comes with an extra

    cells = list(table.frame[column])
    vectors = []
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        images = [open_image(cell, table, start + i) for i, cell in enumerate(batch)]
        inputs = prepare(images=images, return_tensors="pt").to(device)
        states = model(**inputs).last_hidden_state
        vectors.append(states.mean((2, 3)) if states.ndim == 4 else states.mean(1))
    return torch.cat(vectors).cpu().numpy()


def _embed_texts(texts: list[str], tokenizer: Any, model: Any, device: str) -> Dense:
    """The mean over each text's tokens; missing where it has none.

    Texts of one length share a batch, so no pad token or mask is needed, and a text's vector does
    not depend on its neighbours.
    """
    most = min(512, getattr(model.config, "max_position_embeddings", None) or 512)
    tokens = tokenizer(texts, truncation=True, max_length=most)["input_ids"]
    lengths = np.array([len(each) for each in tokens])

    def mean_state(batch: list[list[int]]) -> Dense:
        states = model(input_ids=torch.tensor(batch, device=device)).last_hidden_state
        return states.mean(1).cpu().numpy()

    vectors = np.full((len(texts), mean_state([[0]]).shape[1]), np.nan, np.float32)
    for length in np.unique(lengths[lengths > 0]):
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, math.ceil(len(rows) / _BATCH)):
            vectors[batch] = mean_state([tokens[row] for row in batch])
    return vectors
