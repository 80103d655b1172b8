"""Train on half of the items, and measure the gain on the other half."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor

from crowdgain.models.errors import InputError
from crowdgain.models.objectives.divergences import Divergence
from crowdgain.models.objectives.information import InformationEstimate, held_out_gain
from crowdgain.models.problem import Problem
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.config import DataSettings, ModelOptions
from crowdgain.tasks.encode import Encoded, encode
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.train import train
from crowdgain.tasks.train.settings import settings_of

_LEAST_ITEMS = 40


def estimate_information(
    data: DataSettings, options: ModelOptions, seed: int, divergence: Divergence, level: float
) -> InformationEstimate:
    """Every f has the same best models, so they are trained under KL, which is the steadiest."""
    if data.task != "single":
        raise InputError(f"information is measured on one class an item, not the task {data.task}")
    with TemporaryDirectory() as scratch:
        encoded = encode(ingest(data), options, Path(scratch))
        if "items" not in encoded.features:
            raise InputError("view A has no usable feature columns")
        seen, held = _halves(encoded, seed, data.n_classes or 0)
        model = train(_of_items(encoded, seen), settings_of(options, "mig-kl", seed)).model
        assert isinstance(model.fit, Fit) and isinstance(encoded.problem, Problem)
        prior = model.fit.aggregator.prior
        forecasts = [
            model.fit.from_features(view.forecaster.lift(encoded.features[role], held))
            for role, view in model.views.items()
        ]
    if model.takes_votes:
        forecasts.append(model.fit.posterior(encoded.problem.votes.take(held)))
    a, b = forecasts
    return held_out_gain(a.double(), b.double(), prior.double(), divergence, level)


def _halves(data: Encoded, seed: int, n_classes: int) -> tuple[Tensor, Tensor]:
    """Of the items that both views have."""
    masks = [features.present for features in data.features.values()]
    masks += [data.problem.votes.per_item > 0] if len(data.workers) else []
    items = torch.stack(masks).all(0).nonzero()[:, 0]
    if len(items) < max(_LEAST_ITEMS, 4 * n_classes):
        raise InputError(
            f"the views share {len(items)} items, too few to train on half and measure on the rest"
        )
    order = torch.randperm(len(items), generator=torch.Generator().manual_seed(seed))
    first, second = items[order].chunk(2)
    return first, second


def _of_items(data: Encoded, rows: Tensor) -> Encoded:
    problem = data.problem
    assert isinstance(problem, Problem)
    return replace(
        data,
        problem=Problem(problem.votes.take(rows), problem.gold[rows], problem.prior),
        audited=data.audited[rows],
        features={role: each.of_items(each.rows[rows]) for role, each in data.features.items()},
        ids=data.ids[rows.numpy()],
        input_order=torch.arange(len(rows)),
    )
