"""Label new items, new votes or both with a trained model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.votes import Votes
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import as_votes, rows_of
from crowdgain.tasks.encoding.encoder import Encoder
from crowdgain.tasks.ingest import tidy_votes
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.reading import names
from crowdgain.tasks.reading.cells import positions
from crowdgain.tasks.reading.containers import Opener
from crowdgain.tasks.reading.items import Items
from crowdgain.tasks.reading.matching import all_ids, is_given, open_items
from crowdgain.tasks.reading.table import Part
from crowdgain.tasks.reading.votes import find_votes
from crowdgain.tasks.train import Model


@dataclass(frozen=True)
class Prediction:
    labels: Labels
    notes: Notes


def predict(
    model: Model, config: Config, spread: Spread = in_process, **objects: Any
) -> Prediction:
    """`objects` stand in for the config's `votes` or `items`, for data in memory."""
    source = {role: objects.get(role, getattr(config, role)) for role in ("votes", "items")}
    has_items = is_given(source["items"]) or config.embeddings is not None
    if not has_items and not is_given(source["votes"]):
        raise InputError("there is nothing to label: give items, votes or both")
    notes, k = Notes(), len(model.classes)
    config = config.model_copy(update={"classes": model.classes})
    opener = Opener(config.read, notes)
    found = (
        find_votes(opener.open(source["votes"], "votes"), config, notes)
        if is_given(source["votes"])
        else []
    )
    items, found = open_items(source["items"], found, config, opener)
    frames = [each.votes for each in found if len(each.votes)]
    frame = tidy_votes(frames, model.classes, found[0].rest.name, notes)[0] if frames else None
    ids = all_ids(frame, found, items, notes)
    if frame is None:
        nothing = torch.zeros(0, dtype=torch.long)
        votes = Votes(
            nothing, nothing, nothing, nothing.float(), len(ids), len(model.workers) + 1, k
        )
    else:
        votes = as_votes(
            frame, positions(frame["item"], ids), len(ids), model.workers, model.classes
        )
        if unseen := len(pd.Index(frame["worker"].unique()).difference(model.workers)):
            notes.say(f"{unseen:,} workers are new to the model, and count as its average worker")

    lift, forecaster = None, model.fit.forecaster
    if forecaster is None or model.encoder is None:
        if not found:
            raise InputError(
                "this model was trained without features, so it needs votes to label items"
            )
        if has_items:
            notes.warn("this model was trained without features, so only the votes are used")
    elif items and (
        has_items or all(names.find(items.columns, [names.plain(c)]) for c in model.encoder.columns)
    ):
        lift = lift_of(items, ids, model.encoder, forecaster, spread)
    if lift is not None and not found:
        posterior = model.fit.from_features(lift)
    else:
        posterior = model.fit.posterior(votes, lift)
    return Prediction(
        Labels(ids, model.classes, posterior.numpy(), votes.per_item.long().numpy()), notes
    )


def lift_of(
    items: Items, ids: pd.Index, encoder: Encoder, forecaster: Forecaster, spread: Spread
) -> Tensor:
    """log(h_A / p) for each id; zero for those that are not among the items."""
    lifts = items.map(spread, _lift_of_part, (encoder, forecaster))
    return torch.cat([*lifts, torch.zeros(1, lifts[0].shape[1])])[rows_of(items, ids)]


def _lift_of_part(shared: tuple[Encoder, Forecaster], job: tuple[Part, int]) -> Tensor:
    encoder, forecaster = shared
    return torch.cat(
        [forecaster.lift(encoder.transform(t), torch.arange(len(t))) for t in job[0].batches()]
    )
