"""Save a model as JSON and tensors, and load it again."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from crowdgain.models.classifiers.classifier import FeatureSummary, Forecaster, TrainedClassifier
from crowdgain.models.classifiers.networks import Architecture, Shape, restore_network
from crowdgain.models.classifiers.outputs import OutputLayer
from crowdgain.models.components import Projection
from crowdgain.models.errors import InputError
from crowdgain.models.fits.fit import Fit
from crowdgain.models.gold.estimates import Audit
from crowdgain.models.tensors import Stored, prefixed, unprefixed
from crowdgain.tasks.config.user_code import load_object
from crowdgain.tasks.encode.encoder import FeatureEncoder
from crowdgain.tasks.encode.pretrained.classifier import Contents, PipelineClassifier
from crowdgain.tasks.ingest.tables.types import Types, value_type
from crowdgain.tasks.kinds import kind_named
from crowdgain.tasks.kinds.learner import learner_of
from crowdgain.tasks.model import FeatureModel, Model, Schema
from crowdgain.tasks.model.files import CLASSIFIER, read_model_files, reading, write_model_files


def save_model(model: Model, folder: Path, extra: Stored | None = None) -> None:
    """`extra` is whatever else is to be saved with it."""
    schema = model.schema
    fit = model.fit
    description = {
        "objective": model.objective,
        "seed": model.seed,
        "choices": fit.choices,
        "task": schema.kind.task,
        "classes": schema.classes,
        "scale": schema.scale,
        "warnings": fit.warnings,
        "types": schema.types._asdict(),
        "reading": schema.reading,
        "settings": schema.settings,
        "audit": model.audit and asdict(model.audit),
        "corrections": list(fit.corrections),
        "skipped": fit.skipped,
    }
    if len(schema.workers):
        description["workers"] = list(schema.workers)
    views = [_stored_view(view) for view in model.views.values()]
    stored = Stored(description, prefixed("thresholds/", fit.thresholds))
    if fit.projection:
        stored = stored.plus(Stored({}, prefixed("projection/", vars(fit.projection))))
    stored = stored.plus(learner_of(schema.kind).stored(fit, views))
    if model.fine_tuned:
        tuned, tensors = _stored_view(model.fine_tuned)
        stored = stored.plus(Stored({"fine_tuned": tuned}, prefixed("fine_tuned/", tensors)))
    classifier = model.fine_tuned.forecaster.classifier if model.fine_tuned else None
    assert classifier is None or isinstance(classifier, PipelineClassifier)
    stored = stored.plus(extra) if extra else stored
    write_model_files(folder, stored, classifier and classifier.save)


def load_model(folder: Path, network: Architecture | None = None) -> tuple[Model, Stored]:
    """The second result has everything in its files."""
    with reading(folder):
        stored = read_model_files(folder)
        saved = stored.description
        schema = _restored_schema(saved)
        learner = learner_of(schema.kind)
        fit, of_views = _restored_fit(stored, schema)
        fine_tuned = _restored_fine_tuned(stored, learner.output, folder)
        views = {}
        for role, view in of_views.items():
            if fine_tuned and view.description.get("fine_tuned"):
                views[role] = fine_tuned
            else:
                views[role] = _restored_view(view, learner.output, network)
        audit = Audit.from_dict(saved["audit"]) if saved.get("audit") else None
        objective = saved.get("objective", "mig-kl")
        return Model(schema, fit, views, objective, saved.get("seed", 0), audit, fine_tuned), stored


def load_fit(folder: Path) -> tuple[Schema, Fit]:
    """Without h_A's network, for items whose log ratios are known. So it needs no user's code."""
    with reading(folder):
        stored = read_model_files(folder)
        schema = _restored_schema(stored.description)
        fit, _ = _restored_fit(stored, schema)
        return schema, fit


def open_model(folder: Path, network: str | None) -> Model:
    """From its folder or the run's folder around it. `network` may name the user's own."""
    if not (folder / "model.json").exists() and (folder / "model" / "model.json").exists():
        folder = folder / "model"
    model, _ = load_model(folder, load_object(network) if network and ":" in network else None)
    return model


def _restored_fit(stored: Stored, schema: Schema) -> tuple[Fit, dict[str, Stored]]:
    """The second result has each view's h_A, by its role."""
    saved, tensors = stored
    fit, of_views = learner_of(schema.kind).restored(stored)
    projection = unprefixed("projection/", tensors)
    h_a = of_views.get("items")
    fit = replace(
        fit,
        h_a=h_a and FeatureSummary(h_a.description["trusted"], h_a.tensors["average"]),
        scale=torch.tensor(schema.scale) if schema.scale else None,
        projection=Projection(**projection) if projection else None,
        thresholds=unprefixed("thresholds/", tensors),
        skipped=saved.get("skipped", 0.0),
        choices=saved.get("choices", {}),
        warnings=saved.get("warnings", []),
    )
    return fit, of_views


def _restored_schema(saved: dict[str, Any]) -> Schema:
    types = saved.get("types") or {  # the first release stored none
        "item": value_type(pd.Index(saved.get("items", []))),
        "label": "integer" if saved.get("integer_classes") else "text",
    }
    is_of_two_views = saved["kind"] == "two-views"
    return Schema(
        kind=kind_named("two_views" if is_of_two_views else saved.get("task", "single")),
        classes=saved["classes"],
        scale=saved.get("scale"),
        workers=pd.Index(saved.get("workers", []), dtype="str"),
        types=Types(**types),
        reading=saved.get("reading", {}),
        settings=saved.get("settings"),
    )


def _stored_view(view: FeatureModel) -> Stored:
    h_a = view.forecaster
    calibration = Stored(
        {"sharpness": h_a.logit_scale, "trusted": h_a.trusted},
        {"offset": h_a.offset, "average": h_a.average},
    )
    return h_a.classifier.stored().plus(calibration).plus(view.encoder.stored())


def _restored_view(
    stored: Stored, output: OutputLayer, network: Architecture | None
) -> FeatureModel:
    saved, tensors = stored
    shape = Shape(**saved["shape"])
    if shape.kind != "custom":
        network = shape.kind
    elif network is None or isinstance(network, str):
        raise InputError(
            "this model was trained with your own network, whose code is not stored: pass it again "
            "with load(folder, network=...), --network, or CROWDGAIN_NETWORK when serving"
        )
    classifier = restore_network(shape, unprefixed("network/", tensors), network)
    return FeatureModel(FeatureEncoder.restored(stored), _forecaster(classifier, output, stored))


def _restored_fine_tuned(model: Stored, output: OutputLayer, folder: Path) -> FeatureModel | None:
    saved = model.description.get("fine_tuned")
    if not saved:
        return None
    contents = Contents(**saved["contents"])
    classifier = PipelineClassifier.restored(contents.kind, folder / CLASSIFIER)
    stored = Stored(saved, unprefixed("fine_tuned/", model.tensors))
    return FeatureModel(contents, _forecaster(classifier, output, stored))


def _forecaster(classifier: TrainedClassifier, output: OutputLayer, stored: Stored) -> Forecaster:
    saved, tensors = stored
    calibration = tensors["offset"], tensors["average"], saved["sharpness"], saved["trusted"]
    return Forecaster(classifier, output, *calibration)
