"""Save a model as JSON and tensors, and load it again."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, Majority
from crowdgain.models.classifiers.forecaster import Forecaster, SetForecaster
from crowdgain.models.classifiers.networks import Architecture, Shape, restore_network, unprefixed
from crowdgain.models.errors import InputError
from crowdgain.models.estimates import Audit
from crowdgain.models.sets.fitted import SetFit
from crowdgain.models.sets.ticking import Ticking
from crowdgain.models.training.correction import Correction
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.config.user_code import load_object
from crowdgain.tasks.encode.encoder import BLOCKS, Encoder
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.model import FeatureModel, Model
from crowdgain.tasks.model.files import Tensors, read_model_files, reading, write_model_files


class Stored(NamedTuple):
    """A model, and the description and tensors that hold whatever else was saved with it."""

    model: Model
    description: dict[str, Any]
    tensors: Tensors


def save_model(
    model: Model,
    folder: Path,
    extra: dict[str, Any] | None = None,
    extra_tensors: Tensors | None = None,
) -> None:
    fit, tensors = model.fit, dict(extra_tensors or {})
    description: dict[str, Any] = {
        "objective": model.objective,
        "seed": model.seed,
        "choices": fit.choices,
        "task": model.task,
        "classes": model.classes,
        "scale": model.scale,
        "warnings": fit.warnings,
        "types": model.types._asdict(),
        "reading": model.reading,
        "settings": model.settings,
        "audit": model.audit and dataclasses.asdict(model.audit),
        "corrections": list(fit.corrections),
    }
    views = [_describe_view(*view) for view in model.views.values()]
    if model.takes_votes:
        kind, prefixes = "votes", ["features/"]
        own_description, own_tensors = (
            _describe_sets(fit) if isinstance(fit, SetFit) else _describe_blend(fit)
        )
        description |= own_description | {"workers": list(model.workers)}
        description["features"] = views[0][0] if views else None
        tensors |= own_tensors
    else:
        kind, prefixes = "two-views", ["0/", "1/"]
        description["views"] = [view for view, _ in views]
    for prefix, (_, own) in zip(prefixes, views, strict=False):
        tensors |= _prefixed(prefix, own)
    # A release that would ignore a task or a correction must refuse the model, but no other.
    version = 3 if model.task != "single" else 2 if fit.corrections else 1
    write_model_files(folder, version, kind, description | (extra or {}), tensors)


def load_model(folder: Path, network: Architecture | None = None) -> Stored:
    with reading(folder):
        saved, tensors = read_model_files(folder)
        fit, views = _restore(saved, tensors, network)
        types = saved.get("types") or _first_release_types(saved)
        model = Model(
            dataclasses.replace(
                fit, choices=saved.get("choices", {}), warnings=saved.get("warnings", [])
            ),
            views,
            pd.Index(saved.get("workers", []), dtype="str"),
            saved["classes"],
            saved.get("objective", "mig-kl"),
            saved.get("seed", 0),
            Types(**types),
            saved.get("reading", {}),
            Audit.from_dict(saved["audit"]) if saved.get("audit") else None,
            saved.get("task", "single"),
            saved.get("scale"),
            saved.get("settings"),
        )
        return Stored(model, saved, tensors)


def open_model(folder: Path, network: str | None) -> Model:
    """From its folder or the run's folder around it. `network` may name the user's own."""
    if not (folder / "model.json").exists() and (folder / "model" / "model.json").exists():
        folder = folder / "model"
    return load_model(folder, load_object(network) if network and ":" in network else None).model


def _first_release_types(saved: dict[str, Any]) -> dict[str, Any]:
    return {
        "item": value_type(pd.Index(saved.get("items", []))),
        "label": "integer" if saved.get("integer_classes") else "text",
    }


def _describe_blend(fit: Fit) -> tuple[dict[str, Any], Tensors]:
    tensors: Tensors = {}
    blend = fit.aggregator if isinstance(fit.aggregator, Blend) else None
    for number, member in enumerate(blend.members if blend else []):
        # The first release does not know `if_voted`, which only ratings need.
        used = {name: t for name, t in vars(member).items() if name != "if_voted" or t.ndim}
        tensors |= _prefixed(f"votes{number}/", used)
    for name, correction in fit.corrections.items():
        tensors |= _prefixed(f"correction/{name}/", vars(correction)) | {"prior": fit.prior}
    return {"blend": blend and blend.weights}, tensors


def _describe_sets(fit: SetFit) -> tuple[dict[str, Any], Tensors]:
    tensors = _prefixed("ticking/", vars(fit.ticking) if fit.ticking else {}) | {"prior": fit.prior}
    return {}, tensors | _prefixed("links/", fit.links) | _prefixed("correction/", fit.corrections)


def _restore(
    saved: dict[str, Any], tensors: Tensors, network: Architecture | None
) -> tuple[Fit | SetFit, dict[str, FeatureModel]]:
    if saved["kind"] == "two-views":
        a, b = (
            _restore_view(saved["views"][i], unprefixed(f"{i}/", tensors), network) for i in (0, 1)
        )
        return Fit.without_votes(a.forecaster.average, a.forecaster), {"items": a, "view_b": b}
    is_sets, view = saved.get("task") == "multilabel", None
    if saved["features"] is not None:
        kind = SetForecaster if is_sets else Forecaster
        view = _restore_view(saved["features"], unprefixed("features/", tensors), network, kind)
    views, forecaster = ({"items": view}, view.forecaster) if view else ({}, None)
    if is_sets:
        ticking, links, by_gold = (
            unprefixed(f"{n}/", tensors) for n in ("ticking", "links", "correction")
        )
        trusted = bool(forecaster and forecaster.trusted)
        return SetFit(
            tensors["prior"], Ticking(**ticking) if ticking else None, trusted, links, by_gold
        ), views
    aggregator: Blend | Majority = Majority(len(saved["classes"]))
    if (weights := saved["blend"]) is not None:
        members = [Aggregator(**unprefixed(f"votes{i}/", tensors)) for i in range(len(weights))]
        aggregator = Blend(members, weights)
    corrections = {
        name: Correction(**unprefixed(f"correction/{name}/", tensors))
        for name in saved.get("corrections", [])
    }
    prior, scale = (
        tensors.get("prior"),
        torch.tensor(saved["scale"]) if saved.get("scale") else None,
    )
    return Fit(
        aggregator, forecaster, corrections=corrections, corrected_prior=prior, scale=scale
    ), views


def _prefixed(prefix: str, tensors: Tensors) -> Tensors:
    return {prefix + name: value for name, value in tensors.items()}


def _describe_view(encoder: Encoder, forecaster: Forecaster) -> tuple[dict[str, Any], Tensors]:
    tensors = _prefixed("network/", forecaster.network.head(0))
    tensors |= {"offset": forecaster.offset, "average": forecaster.average}
    blocks = []
    for number, block in enumerate(encoder.blocks):
        arrays = {
            name: torch.tensor(v) for name, v in vars(block).items() if isinstance(v, np.ndarray)
        }
        tensors |= _prefixed(f"block{number}/", arrays)
        kind = next(name for name, cls in BLOCKS.items() if isinstance(block, cls))
        blocks.append(
            {"block": kind, **{name: v for name, v in vars(block).items() if name not in arrays}}
        )
    shape = {name: v for name, v in vars(forecaster.network.shape).items() if v is not None}
    return {
        "shape": shape,
        "sharpness": forecaster.sharpness,
        "trusted": forecaster.trusted,
        "encoder": blocks,
    }, tensors


def _restore_view(
    view: dict[str, Any],
    tensors: Tensors,
    network: Architecture | None,
    kind: type[Forecaster] = Forecaster,
) -> FeatureModel:
    blocks = []
    for number, block in enumerate(view["encoder"]):
        arrays = {
            name: value.numpy() for name, value in unprefixed(f"block{number}/", tensors).items()
        }
        blocks.append(BLOCKS[block.pop("block")](**(block | arrays)))
    shape = Shape(**view["shape"])
    if shape.kind != "custom":
        network = shape.kind
    elif network is None or isinstance(network, str):
        raise InputError(
            "this model was trained with your own network, whose code is not stored: pass it again "
            "with load(folder, network=...), --network, or CROWDGAIN_NETWORK when serving"
        )
    restored = restore_network(shape, unprefixed("network/", tensors), network)
    calibration = tensors["offset"], tensors["average"], view["sharpness"], view["trusted"]
    return FeatureModel(Encoder(blocks), kind(restored, *calibration))
