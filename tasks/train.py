"""Fit a model to encoded data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.doubts import doubts
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.loop import train
from crowdgain.tasks.callables import load_object
from crowdgain.tasks.config import BUILT_IN_NETWORKS, Config
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.encoding.encoder import Encoder
from crowdgain.tasks.ingest import Inputs
from crowdgain.tasks.labels import Labels


@dataclass(frozen=True)
class Model:
    """All that is needed to label new items and votes."""

    fit: Fit
    encoder: Encoder | None
    workers: pd.Index
    classes: list[str]
    objective: str
    seed: int


@dataclass(frozen=True)
class Trained:
    model: Model
    posterior: Tensor  # in the encoded order of the items
    lift: Tensor | None  # out-of-fold log(h_A / p)


class History(Observer):
    """Keeps the gain of each epoch."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.gains: dict[str, list[float]] = {}

    def epoch(self, stage: str, epoch: int, epochs: int, gain: float) -> None:
        self.gains.setdefault(stage, []).append(gain)


def settings_of(config: Config, **objects: Any) -> Settings:
    """`objects` may hold a `network` or an `objective` that no config can name."""
    options = config.model
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    if options.device != "cpu" and (
        accelerator is None or not options.device.startswith(accelerator.type)
    ):
        raise InputError(f"the device {options.device!r} is not available here; use cpu")
    if "network" not in objects and options.network not in BUILT_IN_NETWORKS:
        if ":" not in options.network:
            raise InputError(
                f"unknown network {options.network!r}: use auto, linear, mlp or `module:function`"
            )
        objects["network"] = load_object(options.network)
    if options.scoring_rule:
        objects["objective"] = load_object(options.scoring_rule)
    if callable(rule := objects.get("objective")):
        _check_rule(rule)
    named = options.model_dump(include={"network", "penalty", "rounds", "steps", "folds", "device"})
    return Settings(**{"objective": config.objective, "seed": config.seed, **named, **objects})


def _check_rule(rule: Any) -> None:
    """Try a rule on a few forecasts: honesty must score best, or training is meaningless."""
    forecasts = torch.tensor(
        [[0.2, 0.3, 0.5], [0.7, 0.2, 0.1], [0.1, 0.1, 0.8], [0.3, 0.4, 0.3]], requires_grad=True
    )
    wanted = "a scoring rule maps a tensor of forecasts to each outcome's score, in the same shape"
    try:
        with torch.enable_grad():
            scores = rule(forecasts)
    except Exception as error:
        raise InputError(f"{wanted}; this one raised {type(error).__name__}: {error}") from error
    if (
        not isinstance(scores, Tensor)
        or scores.shape != forecasts.shape
        or not scores.requires_grad
    ):
        raise InputError(f"{wanted}, with torch operations")
    expected = forecasts @ scores.T  # believing the row, reporting the column
    if (expected > expected.diagonal()[:, None] + 1e-6).any():
        raise InputError(
            "the scoring rule is not proper: a false forecast can expect a higher score"
        )


def labels_in_input_order(inputs: Inputs, encoded: Encoded, trained: Trained) -> Labels:
    order = encoded.input_order
    n_votes = encoded.problem.votes.per_item[order].long().numpy()
    return Labels(inputs.ids, inputs.classes, trained.posterior[order].numpy(), n_votes)


def train_model(encoded: Encoded, settings: Settings, observer: Observer) -> Trained:
    fit, lift = train(encoded.problem, encoded.features, settings, observer)
    posterior = fit.posterior(encoded.problem.votes, lift, encoded.problem.gold)
    if settings.objective != "majority":
        found = doubts(encoded.problem, posterior, encoded.classes)
        fit = replace(fit, warnings=[*fit.warnings, *found])
    name = settings.objective if isinstance(settings.objective, str) else "custom"
    encoder = encoded.encoder if fit.forecaster else None
    model = Model(fit, encoder, encoded.workers, encoded.classes, name, settings.seed)
    return Trained(model, posterior, lift)
