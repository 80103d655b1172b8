"""Train on half of the items, and measure the gain on the other half."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.errors import InputError
from crowdgain.models.objectives.divergences import Divergence
from crowdgain.models.objectives.information import InformationEstimate, held_out_gain
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer
from crowdgain.models.training.cotraining import cotrain
from crowdgain.models.training.loop import train
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.train import settings_of
from crowdgain.tasks.two_views import encode_two_views, ingest_two_views

_LEAST_ITEMS = 40


def estimate_information(
    view_a: Any, view_b: Any, config: Config, divergence: Divergence, level: float
) -> InformationEstimate:
    """Every f has the same best models, so they are trained under KL, which is the steadiest."""
    config = config.model_copy(update={"objective": "mig-kl"})
    of_votes = isinstance(view_b, pd.DataFrame) and {"item", "worker"} <= set(view_b.columns)
    with TemporaryDirectory() as scratch:
        a, b, prior = (_with_votes if of_votes else _with_features)(
            view_a, view_b, config, Path(scratch)
        )
    return held_out_gain(a.double(), b.double(), prior.double(), divergence, level)


def _halves(in_both: Tensor, config: Config) -> tuple[Tensor, Tensor]:
    items = in_both.nonzero()[:, 0]
    if len(items) < max(_LEAST_ITEMS, 4 * (config.n_classes or 0)):
        raise InputError(
            f"the views share {len(items)} items, too few to train on half and measure on the rest"
        )
    first, second = items[
        torch.randperm(len(items), generator=torch.Generator().manual_seed(config.seed))
    ].chunk(2)
    return first, second


def _with_features(
    view_a: Any, view_b: Any, config: Config, scratch: Path
) -> tuple[Tensor, Tensor, Tensor]:
    inputs = ingest_two_views(config, items=view_a, view_b=view_b)
    _, _, (a, b) = encode_two_views(inputs, config, scratch)
    seen, held = _halves(a.present & b.present, config)
    views = a.of_items(a.rows[seen]), b.of_items(b.rows[seen])
    pair = cotrain(
        views,
        len(inputs.classes),
        torch.full((len(seen),), -1),
        None,
        settings_of(config),
        Observer(),
    )
    return (
        pair.a.lift(a, held).exp() * pair.prior,
        pair.b.lift(b, held).exp() * pair.prior,
        pair.prior,
    )


def _with_votes(
    items: Any, votes: Any, config: Config, scratch: Path
) -> tuple[Tensor, Tensor, Tensor]:
    encoded = encode(ingest(config, votes=votes, items=items), config.model, scratch)
    problem, features = encoded.problem, encoded.features
    if features is None:
        raise InputError("view A has no usable feature columns")
    seen, held = _halves(features.present & (problem.votes.per_item > 0), config)
    half = Problem(problem.votes.take(seen), problem.gold[seen], problem.prior)
    fit, _ = train(half, features.of_items(features.rows[seen]), settings_of(config), Observer())
    assert fit.forecaster is not None
    prior = fit.aggregator.prior
    a = (fit.forecaster.lift(features, held) + prior.log()).softmax(-1)
    return a, fit.posterior(problem.votes.take(held)), prior
