"""Label new items, new votes or both with a trained model."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Columns, DataSettings, Reading, is_given
from crowdgain.tasks.config.keys import validated
from crowdgain.tasks.encode.encoder import Encoder
from crowdgain.tasks.encode.votes import as_ballots, as_votes
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.categoricals import positions
from crowdgain.tasks.ingest.excluded import without_workers
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.functions import function_votes
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.matching import (
    all_ids,
    matched_views,
    open_items,
    open_view_b,
    open_votes,
    types_of,
)
from crowdgain.tasks.ingest.table import Part
from crowdgain.tasks.ingest.tidy import no_votes, tidy_votes
from crowdgain.tasks.ingest.types import ValueType
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.model import FeatureModel, Model
from crowdgain.tasks.notes import Notes, quoted

R = TypeVar("R")


@dataclass(frozen=True)
class Prediction:
    labels: Labels
    item_type: ValueType
    notes: Notes
    missing_functions: list[str]  # that the model was trained with, and that had no say here


def predict(model: Model, data: DataSettings, spread: Spread = in_process) -> Prediction:
    return as_in_training(lambda tried: _predict(model, tried, spread, data), data, model.reading)


def as_in_training(
    read: Callable[[DataSettings], R], data: DataSettings, stored: dict[str, Any]
) -> R:
    """New data is read as the training data was, unless that fails or flags say otherwise."""
    given_columns = data.columns.model_dump(exclude_defaults=True)
    given_reading = data.read.model_dump(exclude_defaults=True)
    remembered = replace(
        data,
        columns=validated(Columns, stored.get("columns", {}) | given_columns, "the model"),
        read=validated(Reading, stored.get("read", {}) | given_reading, "the model"),
    )
    if (remembered.columns, remembered.read) != (data.columns, data.read):
        with suppress(InputError):
            return read(remembered)
    return read(data)


@threads_for()
def _predict(model: Model, data: DataSettings, spread: Spread, given: DataSettings) -> Prediction:
    notes = Notes()
    data, opener = _usable(model, data, notes), Opener(data.read, notes)
    items, found = open_items(open_votes(data, opener), data, opener)
    frames = [each.votes for each in found]
    applied: list[str] = []
    if data.labeling_functions:
        by_functions, applied = function_votes(frames, items, data, model.classes, spread, notes)
        frames.append(by_functions)
    frames = [frame for frame in without_workers(frames, opener) if len(frame)]
    frame = tidy_votes(frames, found, data, notes)[0] if frames else no_votes()
    view_b = open_view_b(data, opener)
    if items and view_b:
        items, view_b = matched_views(items, view_b)
    listed = [all_ids(frame, found, items, notes)] if items or found else []
    listed += [view_b.ids] if view_b else []
    ids = listed[0].append(listed[1:]).unique() if listed[1:] else listed[0]
    warn_of_unused_flags(given, opener)
    encode: Any = as_ballots if model.task == "multilabel" else as_votes
    votes = encode(frame, positions(frame["item"], ids), len(ids), model.workers, model.classes)
    if unseen := len(pd.Index(frame["worker"].unique()).difference(model.workers)):
        notes.say(f"{unseen:,} workers are new to the model, and count as its average worker")
    if missing := _missing_functions(model, applied, frame):
        notes.warn(
            f"the model was trained with the labeling functions {quoted(missing, 3)}, whose "
            "code it does not hold; to apply them, name them with --labeling-functions"
        )

    lift = None
    for role, table in (("items", items), ("view_b", view_b)):
        view = model.views.get(role)
        # Columns that stand beside the votes count only if all that the model needs are there.
        if table and view and (role in _roles(data) or _has_columns(table, view.encoder)):
            own = _lift_of(table, ids, view, spread)
            lift = own if lift is None else lift + own
    if lift is not None and not found and not data.labeling_functions:
        posterior = model.fit.from_features(lift)
    else:
        posterior = model.fit.posterior(votes, lift)
    labels = model.labels(ids, posterior.numpy(), votes.per_item.long().numpy())
    return Prediction(labels, types_of(found, items, view_b).item, notes, missing)


def _missing_functions(model: Model, applied: list[str], votes: pd.DataFrame) -> list[str]:
    missing = [name for name in model.reading.get("functions", []) if name not in applied]
    # Whoever applies the functions elsewhere, and gives their votes, lists only those that fired.
    return [] if votes["worker"].isin(missing).any() else missing


def _roles(data: DataSettings) -> set[str]:
    given = {role for role in ("votes", "items", "view_b") if is_given(getattr(data, role))}
    implied = {"items": data.embeddings, "votes": data.labeling_functions}
    return given | {role for role, source in implied.items() if source}


def _usable(model: Model, data: DataSettings, notes: Notes) -> DataSettings:
    """The data without what this model cannot use, which is said."""
    given = _roles(data)
    if not given:
        wanted = "items, votes or both" if model.takes_votes else "one view or both"
        raise InputError(f"there is nothing to label: give {wanted}")
    if not model.views and "votes" not in given:
        raise InputError(
            "this model was trained without features, so it needs votes to label items"
        )
    if not model.views and "items" in given and not data.labeling_functions:
        notes.warn("this model was trained without features, so only the votes are used")
    other, what = (
        ("view_b", "a second set of features") if model.takes_votes else ("votes", "votes")
    )
    if given == {other}:
        raise InputError(f"this model was trained without {what}, and nothing else was given")
    if other in given:
        notes.warn(f"this model was trained without {what}, so it does not use them")
    changes: dict[str, Any] = {"task": model.task, "classes": model.classes, other: None}
    if not model.takes_votes:
        changes["labeling_functions"] = []
    return replace(data, **changes)


def _has_columns(items: Items, encoder: Encoder) -> bool:
    return all(names.find(items.columns, [names.plain(column)]) for column in encoder.columns)


def _lift_of(items: Items, ids: pd.Index, view: FeatureModel, spread: Spread) -> Tensor:
    """log(h_A / p) for each id; zero for those that are not among the items."""
    lifts = items.map(spread, _lift_of_part, view)
    return torch.cat([*lifts, torch.zeros(1, lifts[0].shape[1])])[items.rows_of(ids)]


def _lift_of_part(shared: FeatureModel, job: tuple[Part, int]) -> Tensor:
    encoder, forecaster = shared
    return torch.cat(
        [forecaster.lift(encoder.transform(t), torch.arange(len(t))) for t in job[0].batches()]
    )
