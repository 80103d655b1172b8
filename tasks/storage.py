"""Models on disk: `model.json` and `weights.safetensors`. Loading runs no code."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.torch
import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, Majority
from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.classifiers.networks import Architecture, Shape, restore_network, under
from crowdgain.models.errors import InputError
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.encoding.encoder import BLOCKS, Encoder
from crowdgain.tasks.train import Model

FORMAT_VERSION = 1
_DESCRIPTION, _WEIGHTS = "model.json", "weights.safetensors"

Tensors = dict[str, Tensor]


def write_model_files(
    folder: Path, kind: str, description: dict[str, Any], tensors: Tensors
) -> None:
    if (folder / _DESCRIPTION).exists() and b'"crowdgain"' not in (
        folder / _DESCRIPTION
    ).read_bytes()[:100]:
        raise InputError(
            f"{folder / _DESCRIPTION}: this file is not crowdgain's; save to another folder"
        )
    weights = safetensors.torch.save(
        {name: t.detach().clone().contiguous() for name, t in tensors.items()}
    )
    header = {"format": "crowdgain", "format_version": FORMAT_VERSION, "kind": kind}
    text = json.dumps(
        {**header, "weights_sha256": hashlib.sha256(weights).hexdigest(), **description}
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in ((_WEIGHTS, weights), (_DESCRIPTION, text.encode())):
        (folder / f".{name}.new").write_bytes(content)
    for name in (_WEIGHTS, _DESCRIPTION):
        os.replace(folder / f".{name}.new", folder / name)


def model_kind(folder: Path) -> str:
    with reading(folder):
        return str(json.loads((folder / _DESCRIPTION).read_bytes())["kind"])


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Turn whatever a missing or damaged model raises into one clear error."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{folder}: not a crowdgain model: {error.strerror}: {error.filename}"
        ) from error
    except (ValueError, KeyError, TypeError, AttributeError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{folder}: the model is damaged: {type(error).__name__}: {error}"
        ) from error


def read_model_files(folder: Path, kind: str) -> tuple[dict[str, Any], Tensors]:
    description = json.loads((folder / _DESCRIPTION).read_bytes())
    if description["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder}: the model has format version {description['format_version']}, and this "
            f"crowdgain reads version {FORMAT_VERSION}; upgrade crowdgain"
        )
    if description["kind"] != kind:
        raise InputError(f"{folder}: this is a {description['kind']} model, not a {kind} model")
    weights = (folder / _WEIGHTS).read_bytes()
    if hashlib.sha256(weights).hexdigest() != description["weights_sha256"]:
        raise InputError(f"{folder}: {_WEIGHTS} is damaged or belongs to another model")
    return description, safetensors.torch.load(weights)


def prefixed(prefix: str, tensors: Tensors) -> Tensors:
    return {prefix + name: value for name, value in tensors.items()}


def describe_view(encoder: Encoder, forecaster: Forecaster) -> tuple[dict[str, Any], Tensors]:
    """A feature view: its encoder and its network."""
    tensors = prefixed("network/", forecaster.network.head(0))
    tensors |= {"offset": forecaster.offset, "average": forecaster.average}
    blocks = []
    for number, block in enumerate(encoder.blocks):
        arrays = {
            name: torch.tensor(v) for name, v in vars(block).items() if isinstance(v, np.ndarray)
        }
        tensors |= prefixed(f"block{number}/", arrays)
        kind = next(name for name, cls in BLOCKS.items() if isinstance(block, cls))
        blocks.append(
            {"block": kind, **{name: v for name, v in vars(block).items() if name not in arrays}}
        )
    shape = dataclasses.asdict(forecaster.network.shape)
    return {
        "shape": shape,
        "sharpness": forecaster.sharpness,
        "trusted": forecaster.trusted,
        "encoder": blocks,
    }, tensors


def restore_view(
    view: dict[str, Any], tensors: Tensors, network: Architecture | None
) -> tuple[Encoder, Forecaster]:
    blocks = []
    for number, block in enumerate(view["encoder"]):
        arrays = {name: value.numpy() for name, value in under(f"block{number}/", tensors).items()}
        blocks.append(BLOCKS[block.pop("block")](**(block | arrays)))
    shape = Shape(**view["shape"])
    if shape.kind != "custom":
        network = shape.kind
    elif network is None or isinstance(network, str):
        raise InputError(
            "this model was trained with your own network, whose code is not stored: pass it again "
            "with load(folder, network=...), --network, or CROWDGAIN_NETWORK when serving"
        )
    restored = restore_network(shape, under("network/", tensors), network)
    return Encoder(blocks), Forecaster(
        restored, tensors["offset"], tensors["average"], view["sharpness"], view["trusted"]
    )


def save_model(
    model: Model,
    folder: Path,
    extra: dict[str, Any] | None = None,
    extra_tensors: Tensors | None = None,
) -> None:
    fit, tensors, view, blend = model.fit, dict(extra_tensors or {}), None, None
    if isinstance(fit.aggregator, Blend):
        blend = fit.aggregator.weights
        for number, member in enumerate(fit.aggregator.members):
            tensors |= prefixed(f"votes{number}/", vars(member))
    if model.encoder and fit.forecaster:
        view, own = describe_view(model.encoder, fit.forecaster)
        tensors |= prefixed("features/", own)
    description = {
        "objective": model.objective, "seed": model.seed, "choices": fit.choices,
        "classes": model.classes, "workers": list(model.workers), "blend": blend, "features": view,
        "warnings": fit.warnings,
    }  # fmt: skip
    write_model_files(folder, "votes", description | (extra or {}), tensors)


def load_model(
    folder: Path, network: Architecture | None = None
) -> tuple[Model, dict[str, Any], Tensors]:
    """The model, and the description and tensors that hold whatever else was saved with it."""
    with reading(folder):
        saved, tensors = read_model_files(folder, "votes")
        aggregator: Blend | Majority = Majority(len(saved["classes"]))
        if saved["blend"] is not None:
            members = [
                Aggregator(**under(f"votes{i}/", tensors)) for i in range(len(saved["blend"]))
            ]
            aggregator = Blend(members, saved["blend"])
        encoder = forecaster = None
        if saved["features"] is not None:
            encoder, forecaster = restore_view(
                saved["features"], under("features/", tensors), network
            )
        fit, workers = (
            Fit(aggregator, forecaster, saved["choices"], saved.get("warnings", [])),
            pd.Index(saved["workers"], dtype="str"),
        )
        return (
            Model(fit, encoder, workers, saved["classes"], saved["objective"], saved["seed"]),
            saved,
            tensors,
        )
