"""Train on half of the items, and measure the gain on the other half."""

from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.divergences import Divergence
from crowdgain.models.objectives.information import InformationEstimate, held_out_gain
from crowdgain.tasks.config import DataSettings, ModelOptions
from crowdgain.tasks.encode import EncodedData, encode
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.train import train
from crowdgain.tasks.train.settings import settings_of

_MIN_ITEMS = 40


def estimate_information(
    data: DataSettings, options: ModelOptions, seed: int, divergence: Divergence, level: float
) -> InformationEstimate:
    """Every f has the same best models, so they are trained under KL, which is the steadiest."""
    if not kind_of(data).is_nominal:
        raise InputError(f"information is measured on one class an item, not the task {data.task}")
    with TemporaryDirectory() as scratch:
        encoded = encode(ingest(data), options, Path(scratch))
        if "items" not in encoded.views:
            raise InputError("view A has no usable feature columns")
        seen, held = _halves(encoded, seed, data.n_classes or 0)
        model = train(encoded.take(seen), settings_of(options, "mig-kl", seed)).model
        rest = encoded.take(held)
        forecasts = []
        for role, view in model.views.items():
            log_ratio = view.forecaster.log_ratio(rest.views[role].classifier.inputs)
            forecasts.append(model.fit.forecast(None, log_ratio))
    if model.schema.kind.takes_votes:
        forecasts.append(model.fit.posterior(rest.problem.votes))
    a, b = forecasts
    prior = model.fit.prior
    return held_out_gain(a.double(), b.double(), prior.double(), divergence, level)


def _halves(data: EncodedData, seed: int, n_classes: int) -> tuple[Tensor, Tensor]:
    """Of the items that both views have."""
    masks = [view.classifier.present for view in data.views.values()]
    if data.schema.kind.takes_votes:
        masks.append(data.problem.votes.per_item > 0)
    items = rows_of(torch.stack(masks).all(0))
    if len(items) < max(_MIN_ITEMS, 4 * n_classes):
        raise InputError(
            f"the views share {len(items)} items, too few to train on half and measure on the rest"
        )
    order = torch.randperm(len(items), generator=torch.Generator().manual_seed(seed))
    first, second = items[order].chunk(2)
    return first, second
