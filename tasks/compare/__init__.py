"""Fit many variants to the same data, and score each."""

import time
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from crowdgain.models.settings import Settings
from crowdgain.tasks.compare.held_out import agreement_by_item
from crowdgain.tasks.config import Comparison, ModelOptions
from crowdgain.tasks.config.keys import validated
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.train import train
from crowdgain.tasks.train.settings import settings_of

LABEL_FREE = "held_out_agreement"


@dataclass(frozen=True)
class Variant:
    name: str  # shared by its seeds
    objective: str
    seed: int
    options: ModelOptions
    varied: dict[str, Any]  # the options that the comparison varies

    def settings(self) -> Settings:
        return settings_of(self.options, self.objective, self.seed)


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, float] = field(default_factory=dict)
    gains: dict[str, list[float]] = field(default_factory=dict)
    error: str = ""
    # What each item adds to a metric, by its name. Two variants' differences show the noise.
    parts: dict[str, NDArray[np.float32]] = field(default_factory=dict)


@dataclass(frozen=True)
class LabelledData:
    """What every variant is fitted to, and the truth that scores it."""

    encoded: EncodedData
    truth: pd.Series | None


def variants_of(plan: Comparison, base: ModelOptions, first_seed: int) -> list[Variant]:
    variants = {}
    for objective, values in product(plan.objectives, product(*plan.settings.values())):
        varied: dict[str, Any] = dict(zip(plan.settings, values, strict=True))
        if objective == "majority":  # it has no settings
            varied = {}
        name = " ".join([objective, *(f"{key}={value}" for key, value in varied.items())])
        options = validated(ModelOptions, base.model_dump() | varied, "compare.settings")
        for seed in range(first_seed, first_seed + plan.seeds):
            variants[name, seed] = Variant(name, objective, seed, options, varied)
    return list(variants.values())


def try_variant(data: LabelledData, variant: Variant) -> Outcome:
    """Never raises: one failure must not lose the other runs."""
    try:
        settings = variant.settings()
        started = time.perf_counter()
        trained = train(data.encoded, settings)
        seconds = time.perf_counter() - started
        scored = score(trained, data.truth)
        parts = scored.parts | {LABEL_FREE: agreement_by_item(data.encoded, settings)}
        metrics = scored.metrics | {"seconds": seconds, LABEL_FREE: float(parts[LABEL_FREE].sum())}
        if audit := trained.model.audit:
            weights = torch.tensor(audit.weights)
            parts["audited_accuracy"] = torch.tensor(audit.right) * weights / weights.sum()
        return Outcome(metrics, trained.gains, parts={k: v.numpy() for k, v in parts.items()})
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")
