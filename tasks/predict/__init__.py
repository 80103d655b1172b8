"""Label new items, new votes or both with a trained model."""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.components import Projection
from crowdgain.models.devices import device_faults
from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Columns, DataSettings, ReadOptions, is_given
from crowdgain.tasks.config.keys import validated
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.encode.blocks import encode_block
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.readings import Reading, flags_in
from crowdgain.tasks.ingest.readings.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.tables import Part, names
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.ingest.tables.types import ValueType
from crowdgain.tasks.ingest.views import read_views
from crowdgain.tasks.ingest.votes.blocks import StoredIds, VoteBlocks, count_all, count_by
from crowdgain.tasks.kinds.learner import VoteRows, learner_of
from crowdgain.tasks.labels import AllLabels, Labels
from crowdgain.tasks.labels.stored import StoredLabels
from crowdgain.tasks.model import Encoder, FeatureModel, Model, Schema
from crowdgain.tasks.notes import Notes, quoted

R = TypeVar("R")


@dataclass(frozen=True)
class Prediction:
    all_labels: AllLabels
    item_type: ValueType
    notes: Notes
    missing_functions: list[str]  # that the model was trained with, and that had no say here

    @property
    def labels(self) -> Labels:
        return self.all_labels.in_memory()


def predict(
    model: Model, data: DataSettings, spread: Spread = in_process, store: DiskStore | None = None
) -> Prediction:
    """With a `store`, many votes and their labels are kept in it and not in memory."""
    return as_in_training(
        lambda tried: _predict(model, tried, data, spread, store), data, model.schema.reading
    )


def as_in_training(
    read: Callable[[DataSettings], R], data: DataSettings, stored: dict[str, Any]
) -> R:
    """New data is read as the training data was, unless that fails or flags say otherwise."""
    given_columns = data.columns.model_dump(exclude_defaults=True)
    given_reading = data.read.model_dump(exclude_defaults=True)
    remembered = replace(
        data,
        columns=validated(Columns, stored.get("columns", {}) | given_columns, "the model"),
        read=validated(ReadOptions, stored.get("read", {}) | given_reading, "the model"),
    )
    if Reading.given_in(remembered) == flags_in(stored):
        readings = tuple(stored.get("readings", ()))
        data = replace(data, readings=readings)
        remembered = replace(remembered, readings=readings)
    if (
        remembered.read.query != data.read.query
    ):  # without it, the same files would give other votes
        return read(remembered)
    if (remembered.columns, remembered.read) != (data.columns, data.read):
        with suppress(InputError):
            return read(remembered)
    return read(data)


@threads_for()
@device_faults()
def _predict(
    model: Model, data: DataSettings, given: DataSettings, spread: Spread, store: DiskStore | None
) -> Prediction:
    schema = model.schema
    notes = Notes()
    data = _usable(model, data, notes)
    opener = Opener(data.read, notes, store=store)
    new = read_views(data, opener, spread)
    notes.account_for_votes(count_all(new.votes))
    notes.used.add("features")  # the model knows its own
    warn_of_unused_flags(given, opener.columns, notes)
    workers = count_by(new.votes, "worker").index
    if unseen := len(workers.difference(schema.workers)):
        notes.say(f"{unseen:,} workers are new to the model, and count as its average worker")
    if missing := _missing_functions(schema, new.functions, workers):
        notes.warn(
            f"the model was trained with the labeling functions {quoted(missing, 3)}, whose "
            "code it does not hold; to apply them, name them with --labeling-functions"
        )

    log_ratio = components = None
    has_members = schema.kind.has_members
    for role, items in new.featured.items():
        view = model.views.get(role)
        # Columns that stand beside the votes count only if all that the model needs are there.
        if view and (role in _roles(data) or _has_columns(items, view.encoder)):
            encoding = Encoding(spread, sum(map(len, items.parts)))
            ids = new.ids.in_memory() if isinstance(new.ids, StoredIds) else new.ids
            ids = items.ids if has_members else ids
            own, components = _read_features(items, ids, view, model.fit.projection, encoding)
            encoding.refuse_if_all_unreadable()
            notes = notes.plus(encoding.notes)
            log_ratio = own if log_ratio is None else log_ratio + own
    if has_members:
        outputs = None if log_ratio is None else pd.Series(log_ratio[:, 0].numpy(), ids)
        found = learner_of(schema.kind).from_members(model.fit, new.ids, outputs, notes)
        if isinstance(found, Labels):
            return Prediction(found, new.featured["items"].id_type or "text", notes, missing)
        log_ratio = found

    labels: AllLabels
    if isinstance(new.votes, VoteBlocks):
        labels = _in_blocks(model, new.votes, log_ratio, components)
    else:
        labels = _in_memory(
            model, new.votes, new.ids, "votes" in _roles(data), log_ratio, components
        )
    return Prediction(labels, new.types.item, notes, missing)


def _in_memory(
    model: Model, frame: pd.DataFrame, ids: pd.Index, has_votes: bool, *of_features: Tensor | None
) -> Labels:
    schema = model.schema
    rows = VoteRows.of(frame, positions(frame["item"], ids), len(ids), schema.workers)
    votes = learner_of(schema.kind).encode_votes(rows, schema.classes)
    if has_votes:
        posterior, label = votes.joined(model.fit.predict, *of_features)
    else:
        posterior, label = model.fit.predict(None, *of_features)
    return schema.labels(ids, posterior, label, votes.per_item)


def _in_blocks(model: Model, votes: VoteBlocks, *of_features: Tensor | None) -> StoredLabels:
    schema = model.schema
    fit = model.fit
    encode = partial(encode_block, schema.workers, schema.classes)

    def on_block(block: pd.DataFrame, *own: NDArray[np.float32] | None) -> tuple[Any, ...]:
        encoded = encode(block)
        tensors = (None if rows is None else torch.tensor(rows) for rows in own)
        posterior, label = fit.predict(encoded, *tensors)
        return posterior.numpy(), label.numpy(), encoded.per_item.numpy()

    def by_block(rows: Tensor | None) -> Sequence[Any]:
        if rows is None:
            return [None] * len(votes.blocks)
        return np.split(rows.numpy(), votes.ids.edges[1:-1])

    columns = votes.ids.store.keep_apart(on_block, votes.blocks, *map(by_block, of_features))
    return StoredLabels(schema.classes, schema.no_labels(), votes.ids, columns)


def _missing_functions(schema: Schema, applied: Container[str], workers: pd.Index) -> list[str]:
    missing = [name for name in schema.reading.get("functions", []) if name not in applied]
    # Whoever applies the functions elsewhere, and gives their votes, lists only those that fired.
    return [] if workers.isin(missing).any() else missing


def _roles(data: DataSettings) -> set[str]:
    given = {role for role in ("votes", "items", "view_b") if is_given(getattr(data, role))}
    implied = {"items": data.embeddings, "votes": data.labeling_functions}
    return given | {role for role, source in implied.items() if source}


def _usable(model: Model, data: DataSettings, notes: Notes) -> DataSettings:
    """The data without what this model cannot use, which is said."""
    takes_votes = model.schema.kind.takes_votes
    given = _roles(data)
    if not given:
        wanted = "items, votes or both" if takes_votes else "one view or both"
        raise InputError(f"there is nothing to label: give {wanted}")
    needs_votes = not (model.views or model.schema.kind.has_members)  # which it knows by name
    if needs_votes and "votes" not in given:
        raise InputError(
            "this model was trained without features, so it needs votes to label items"
        )
    if needs_votes and "items" in given and not data.labeling_functions:
        notes.warn("this model was trained without features, so only the votes are used")
    other, what = ("view_b", "a second set of features") if takes_votes else ("votes", "votes")
    if given == {other}:
        raise InputError(f"this model was trained without {what}, and nothing else was given")
    if other in given:
        notes.warn(f"this model was trained without {what}, so it does not use them")
    features = [column for view in model.views.values() for column in view.encoder.columns]
    data = replace(
        data,
        columns=data.columns.model_copy(update={"features": features}),
        task=model.schema.kind.task,
        classes=model.schema.classes,
        reads_images=model.needs_transformers,
        strays=tuple(model.schema.reading.get("strays", ())),
    )
    if takes_votes:
        return replace(data, view_b=None)
    return replace(data, votes=None, labeling_functions=[])


def _has_columns(items: Items, encoder: Encoder) -> bool:
    return all(names.find(items.columns, [names.plain(column)]) for column in encoder.columns)


def _read_features(
    items: Items,
    ids: pd.Index,
    view: FeatureModel,
    projection: Projection | None,
    encoding: Encoding,
) -> tuple[Tensor, Tensor | None]:
    """log(h_A / p) and any components for each id; zero for those that are not among the items."""
    parts = encoding.over(items, _read_part, (view, projection), view.encoder.needs_transformers)
    rows = items.rows_of(ids)

    def by_id(batches: Sequence[Tensor]) -> Tensor:
        return torch.cat([*batches, torch.zeros_like(batches[0][:1])])[rows]

    log_ratios, components = zip(*chain.from_iterable(parts), strict=True)
    return by_id(log_ratios), by_id(components) if projection else None


def _read_part(
    encoding: Encoding, shared: tuple[FeatureModel, Projection | None], job: tuple[Part, int]
) -> list[tuple[Tensor, Tensor | None]]:
    view, projection = shared
    part, _ = job
    batches = (view.encoder.transform(table, encoding) for table in encoding.tables(part))
    return [
        (view.forecaster.log_ratio(inputs), projection.components(inputs) if projection else None)
        for inputs in batches
    ]
