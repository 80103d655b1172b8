"""From texts or images to vectors, in the way that each model's card asks for."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import torch

from crowdgain.models.classifiers.tunable import batches_by_length
from crowdgain.models.devices import mixed_precision, tokens_at_once
from crowdgain.models.threads import threads_for
from crowdgain.tasks.encode.pretrained.contents import n_tokens_in
from crowdgain.tasks.encode.pretrained.hub import (
    ModelSource,
    explained,
    quiet_transformers,
    refuse_random_weights,
)
from crowdgain.tasks.encode.tabular import Dense

_IMAGES_AT_ONCE = 8
_MAX_TOKENS = 512
_CLASSIFICATION_PROMPTS = ("classification", "Classification")
# The e5 family asks for its prefix only in the words of its card.
_ASKS_FOR_QUERY = re.compile(r"""(start with|[Uu]se) ["'`]query: ["'`]""")


class _Embedder(Protocol):
    def __call__(self, inputs: Sequence[Any]) -> Dense:
        """A row for each input, which is NaN if the model finds nothing in it."""


@torch.no_grad()
@threads_for(math.inf)
def embed(source: ModelSource, inputs: Sequence[Any]) -> Dense:
    """`inputs` are texts, or open images."""
    embedder = _embedder(source)
    arithmetic = mixed_precision(torch.device(source.device)) if source.revision else nullcontext()
    with explained(f"{source.name}: this {source.kind} encoder cannot read the items"), arithmetic:
        return embedder(inputs)


def longest_input(source: ModelSource, config: Any, tokenizer: Any) -> int:
    """In tokens. A card's limit is the length that the model was trained on."""
    if source.revision and source.file("modules.json"):
        embedder = _embedder(source)
        assert isinstance(embedder, _Sentences)
        return int(embedder.max_tokens)
    positions = getattr(config, "max_position_embeddings", None) or _MAX_TOKENS
    stated = tokenizer.model_max_length if source.revision else _MAX_TOKENS
    return int(min(_MAX_TOKENS, positions, stated))


@lru_cache(maxsize=4)
def _embedder(source: ModelSource) -> _Embedder:
    with source.loading(), quiet_transformers() as transformers:
        if source.kind == "image":
            return _Images(source, transformers)
        if source.revision and source.file("modules.json"):
            return _Sentences(source, transformers)
        return _MeanOfTokens(source, transformers)


def _model(source: ModelSource, transformers: Any, subfolder: str = "") -> tuple[Any, set[str]]:
    """Also the names of the weights that it lacks, none of which the vectors need."""
    model, report = transformers.AutoModel.from_pretrained(
        source.name,
        subfolder=subfolder,
        use_safetensors=True,
        dtype=torch.float32,
        output_loading_info=True,
        **source.options,
    )
    weights = model.state_dict(keep_vars=True)
    if hasattr(model, "vision_model") and hasattr(model, "text_model"):  # CLIP and its kin
        model = model.text_model if source.kind == "text" else model.vision_model
    elif hasattr(model, "encoder") and hasattr(model, "decoder"):  # T5 and its kin
        model = model.encoder
    missing = set(report["missing_keys"])
    used = set(map(id, model.parameters()))
    refuse_random_weights(source.name, [name for name in missing if id(weights.get(name)) in used])
    return model.to(source.device).eval(), missing


class _Sentences:
    """A sentence-transformers model, whose files give its pooling, normalisation and length."""

    def __init__(self, source: ModelSource, transformers: Any) -> None:
        from sentence_transformers import SentenceTransformer

        modules = source.file("modules.json")
        assert modules
        for module in json.loads(modules.read_bytes()):
            if module["type"].endswith(".Transformer"):  # the library tells of no missing weight
                _model(replace(source, device="cpu"), transformers, module["path"])
        loading = {"use_safetensors": True, "dtype": torch.float32}
        self.model = SentenceTransformer(
            source.name, device=source.device, model_kwargs=loading, **source.options
        )
        self.prompt = self._prompt(source)
        self.max_tokens = self.model.max_seq_length or math.inf  # a static model has no limit

    def _prompt(self, source: ModelSource) -> str | None:
        """None leaves the model its own default."""
        for name in _CLASSIFICATION_PROMPTS:
            if prompt := self.model.prompts.get(name):
                return str(prompt)
        card = source.file("README.md")
        if card and _ASKS_FOR_QUERY.search(card.read_text(errors="replace")):
            return "query: "
        return None

    def __call__(self, inputs: Sequence[str]) -> Dense:
        lengths = [n_tokens_in(text, self.max_tokens) for text in inputs]
        batches = list(batches_by_length(lengths, tokens_at_once(self.model.device)))
        vectors = [
            self.model.encode(
                [inputs[row] for row in rows],
                prompt=self.prompt,
                batch_size=len(rows),
                show_progress_bar=False,
            )
            for rows in batches
        ]
        return np.concatenate(vectors)[np.concatenate(batches).argsort()].astype(np.float32)


class _MeanOfTokens:
    """For a model with no such files, as BERT has none."""

    def __init__(self, source: ModelSource, transformers: Any) -> None:
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(source.name, **source.options)
        self.model, _ = _model(source, transformers)
        self.max_tokens = longest_input(source, self.model.config, self.tokenizer)
        self.device = source.device

    def __call__(self, inputs: Sequence[str]) -> Dense:
        """Texts of one length share a batch, so the model needs no pad token and no mask."""
        encoded = self.tokenizer(list(inputs), truncation=True, max_length=self.max_tokens)
        tokens = encoded["input_ids"]
        lengths = np.array([len(each) for each in tokens])
        vectors = np.full((len(inputs), self._mean_state([[0]]).shape[1]), np.nan, np.float32)
        for length in np.unique(lengths[lengths > 0]):
            rows = np.flatnonzero(lengths == length)
            n_batches = math.ceil(len(rows) * length / tokens_at_once(self.model.device))
            for batch in np.array_split(rows, n_batches):
                vectors[batch] = self._mean_state([tokens[row] for row in batch])
        return vectors

    def _mean_state(self, batch: list[list[int]]) -> Dense:
        states = self.model(input_ids=torch.tensor(batch, device=self.device)).last_hidden_state
        return np.asarray(states.float().mean(1).cpu())


class _Images:
    """The model's own processor sets the size and the colours. transformers loads timm's too."""

    def __init__(self, source: ModelSource, transformers: Any) -> None:
        self.source = source
        self.processor = transformers.AutoImageProcessor.from_pretrained(
            source.name, **source.options
        )
        self.model, missing = _model(source, transformers)
        self.has_pooler = not any("pooler" in name for name in missing)

    def __call__(self, inputs: Sequence[Any]) -> Dense:
        vectors = []
        for start in range(0, len(inputs), _IMAGES_AT_ONCE):
            images = list(inputs[start : start + _IMAGES_AT_ONCE])
            pixels = self.processor(images=images, return_tensors="pt").to(self.source.device)
            vectors.append(self._pooled(self.model(**pixels)).float().cpu())
        return torch.cat(vectors).numpy()

    def _pooled(self, output: Any) -> torch.Tensor:
        states: torch.Tensor = output.last_hidden_state
        pooled: torch.Tensor | None = getattr(output, "pooler_output", None)
        if self.source.revision is None or pooled is None:
            return states.mean((2, 3)) if states.ndim == 4 else states.mean(1)
        # A model that was trained to classify has no pooler, and reads its first token.
        return pooled.flatten(1) if self.has_pooler else states[:, 0]
