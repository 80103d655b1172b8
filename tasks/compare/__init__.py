"""Fit many variants to the same data, and score each."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Comparison, ModelOptions
from crowdgain.tasks.config.keys import validated
from crowdgain.tasks.encode import Encoded, class_numbers
from crowdgain.tasks.evaluate.scores import audit_metrics, score_labels, scores
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.train import train
from crowdgain.tasks.train.settings import settings_of

LABEL_FREE = "held_out_agreement"
_HELD_OUT = 0.2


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

    encoded: Encoded
    truth: Tensor

    @classmethod
    def of(cls, encoded: Encoded, inputs: Inputs) -> LabelledData:
        return cls(encoded, class_numbers(inputs.truth, encoded.ids, encoded.classes))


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
        settings, problem, started = variant.settings(), data.encoded.problem, time.perf_counter()
        trained = train(data.encoded, settings)
        seconds = time.perf_counter() - started
        metrics = score_labels(trained.posterior, problem.votes, data.truth, problem.gold).metrics
        metrics |= audit_metrics(trained.model.audit)
        parts = {LABEL_FREE: _agreement_by_item(data.encoded, settings)}
        metrics |= {"seconds": seconds, LABEL_FREE: float(parts[LABEL_FREE].sum())}
        if (scored := (data.truth >= 0) & (problem.gold < 0)).any():
            parts["accuracy"] = scores(trained.posterior, data.truth)[0][scored] / scored.sum()
        if audit := trained.model.audit:
            parts["audited_accuracy"] = torch.tensor(audit.right) / len(audit.right)
        return Outcome(metrics, trained.gains, parts={k: v.numpy() for k, v in parts.items()})
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def _agreement_by_item(data: Encoded, settings: Settings) -> Tensor:
    """Refit without a fifth of the votes, and see how well the labels agree with those.

    The items add up to Cohen's kappa, so always answering the commonest class earns nothing. A
    worker and their copies are held out together and count once.
    """
    problem, votes = data.problem, data.problem.votes
    item_and_source = votes.item * votes.n_workers + problem.sources.original[votes.worker]
    distinct, ballot = item_and_source.unique(return_inverse=True)
    held = (
        torch.rand(len(distinct), generator=torch.Generator().manual_seed(settings.seed))
        < _HELD_OUT
    )[ballot]
    if held.all() or not held.any():
        return torch.tensor([float("nan")])
    rest, hidden = replace(problem, votes=votes.where(~held)), votes.where(held)
    posterior = train(replace(data, problem=rest), settings).posterior[hidden.item]
    top = (posterior == posterior.amax(1, keepdim=True)).float()
    top, weight = top / top.sum(1, keepdim=True), hidden.mass * problem.sources.share[hidden.worker]
    weight = weight / weight.sum()
    agreed = top.gather(1, hidden.label[:, None])[:, 0]
    chance = (weight @ top) @ torch.bincount(hidden.label, weight, votes.n_classes)
    by_vote = weight * (agreed - chance) / (1 - chance).clamp_min(1e-9)
    return torch.bincount(hidden.item.unique_consecutive(return_inverse=True)[1], by_vote)
