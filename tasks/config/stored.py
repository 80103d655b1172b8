"""The settings that a stored model keeps, so that fitting it again gives the same model."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from crowdgain.tasks.config import BUILT_IN_NETWORKS, ModelOptions

# Not the device, which belongs to a machine, and no name of code, which loading must never run.
FEATURE_OPTIONS = (
    "penalty",
    "rounds",
    "steps",
    "folds",
    "text_encoder",
    "image_encoder",
    "fine_tune",
)


def training_settings(
    options: ModelOptions, prior: Any, classes: Sequence[Any] | None
) -> dict[str, Any]:
    """Those that are not the default, as plain JSON."""
    settings = options.model_dump(include=set(FEATURE_OPTIONS), exclude_defaults=True)
    for name in ("text_encoder", "image_encoder"):
        if os.path.isdir(settings.get(name) or ""):
            settings[name] = os.path.abspath(settings[name])
    if options.network in BUILT_IN_NETWORKS:
        settings["network"] = options.network
    if isinstance(prior, Mapping):  # JSON would turn a key that is a number into text
        settings["prior_by_class"] = list(prior.items())
    elif prior is not None:
        settings["prior"] = prior
    if classes:
        settings["classes"] = list(classes)
    return settings


def stored_known_accuracy(known: pd.DataFrame | None) -> dict[str, Any]:
    """The numbers that were used, since a file that they came from may change."""
    if known is None:
        return {}
    rows = [
        [worker, accuracy, n_measured if math.isfinite(n_measured) else None]
        for worker, accuracy, n_measured in known.itertuples()
    ]
    return {"known_accuracy": rows}


def as_keywords(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The estimator's arguments. A file may say anything, so only what is written above counts."""
    kept = (*FEATURE_OPTIONS, "prior", "classes")
    keywords = {name: settings[name] for name in kept if name in settings}
    if "prior_by_class" in settings:
        keywords["prior"] = dict(settings["prior_by_class"])
    if settings.get("network") in BUILT_IN_NETWORKS:
        keywords["network"] = settings["network"]
    if rows := settings.get("known_accuracy"):
        known = pd.DataFrame(rows, columns=["worker", "checked_accuracy", "n_checked"])
        by_name = {worker: accuracy for worker, accuracy, _ in rows}
        keywords["known_accuracy"] = known if known["n_checked"].notna().any() else by_name
    return keywords
