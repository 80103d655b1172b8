"""Read, train, apply and store a model of two feature views."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.classifiers.networks import Architecture, under
from crowdgain.models.errors import InputError
from crowdgain.models.features import Features
from crowdgain.models.settings import Observer, Settings, in_process
from crowdgain.models.training.cotraining import cotrain
from crowdgain.tasks import storage
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import class_numbers, rows_of
from crowdgain.tasks.encoding.encoder import Encoder
from crowdgain.tasks.encoding.plan import Plan, plan_features
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes, some
from crowdgain.tasks.predict import Prediction, lift_of
from crowdgain.tasks.reading import names
from crowdgain.tasks.reading.classes import class_balance
from crowdgain.tasks.reading.containers import Opener, Origin
from crowdgain.tasks.reading.items import Items, read_items
from crowdgain.tasks.reading.matching import is_given, open_known

_ROLES = ("items", "view_b")


@dataclass(frozen=True)
class TwoViewInputs:
    views: list[tuple[Items, Plan]]
    ids: pd.Index
    classes: list[str]
    gold: pd.Series | None
    truth: pd.Series | None
    prior: list[float] | None
    notes: Notes
    origins: list[Origin]


@dataclass(frozen=True)
class TwoViews:
    views: list[tuple[Encoder, Forecaster]]
    classes: list[str]

    def label(self, views: list[Items | None]) -> Labels:
        given = [items.ids for items in views if items]
        ids = given[0].append(given[1:]).unique()
        logits = self.views[0][1].average.log()
        for items, (encoder, forecaster) in zip(views, self.views, strict=True):
            logits = logits + (lift_of(items, ids, encoder, forecaster, in_process) if items else 0)
        return Labels(ids, self.classes, logits.softmax(-1).numpy(), np.zeros(len(ids), np.int64))

    def predict(self, config: Config, **objects: Any) -> Prediction:
        opener = Opener(config.read, Notes())
        views = _open(config, opener, objects)
        if not any(views):
            raise InputError("there is nothing to label: give one view or both")
        return Prediction(self.label(views), opener.notes)

    def save(self, folder: Path) -> None:
        described = [storage.describe_view(*view) for view in self.views]
        tensors = storage.prefixed("0/", described[0][1]) | storage.prefixed("1/", described[1][1])
        description = {"classes": self.classes, "views": [view for view, _ in described]}
        storage.write_model_files(folder, "two-views", description, tensors)

    @classmethod
    def load(cls, folder: Path, network: Architecture | None = None) -> TwoViews:
        with storage.reading(folder):
            saved, tensors = storage.read_model_files(folder, "two-views")
            views = [
                storage.restore_view(saved["views"][i], under(f"{i}/", tensors), network)
                for i in (0, 1)
            ]
            return cls(views, saved["classes"])


def _open(config: Config, opener: Opener, objects: dict[str, Any]) -> list[Items | None]:
    sources = {role: objects.get(role, getattr(config, role)) for role in _ROLES}
    return [
        read_items(opener.open(source, role), config.columns, opener.notes)
        if is_given(source)
        else None
        for role, source in sources.items()
    ]


def ingest_two_views(config: Config, **objects: Any) -> TwoViewInputs:
    if config.votes or config.labeling_functions:
        raise InputError("view B is either votes or `view_b`, not both")
    if config.objective != "auto" and not config.objective.startswith("mig-"):
        raise InputError(
            f"{config.objective} needs votes; two feature views train under auto or a "
            f"mig-* objective"
        )
    notes = Notes()
    opener = Opener(config.read, notes)
    a, b = _open(config, opener, objects)
    if a is None or b is None:
        raise InputError("two views need both --items and --view-b")
    ids, shared = a.ids.append(b.ids).unique(), len(a.ids.intersection(b.ids))
    known = open_known(config, objects, opener, ids, config.classes, config.classes)
    classes = _classes(config, known.get("gold"), notes)
    if shared < 2 * len(classes):
        raise InputError(
            f"{a.name} and {b.name} share {shared} item ids, too few for {len(classes)} classes"
        )
    views = []
    for items in (a, b):
        plan = plan_features(items.sample(), _for_columns(config, items), classes, notes)
        if plan is None:
            raise InputError(f"{items.name}: no usable feature columns; name some with --features")
        views.append((items, plan))
    prior = None if config.prior is None else class_balance(config.prior, classes)
    return TwoViewInputs(
        views, ids, classes, known.get("gold"), known.get("truth"), prior, notes, opener.origins
    )


def _for_columns(config: Config, items: Items) -> Config:
    """Column options name the columns of both views; keep this view's."""
    lists = config.columns.model_dump(
        include={"features", "ignore", "text", "categorical", "images"}
    )
    own = {key: [name for name in listed if name in items.columns] for key, listed in lists.items()}
    return config.model_copy(update={"columns": config.columns.model_copy(update=own)})


def _classes(config: Config, gold: pd.Series | None, notes: Notes) -> list[str]:
    seen = [] if gold is None else sorted(gold.cat.categories, key=names.natural_order)
    classes = list(config.classes or seen)
    k = config.n_classes or len(classes)
    if k < 2 or len(classes) > k or not set(seen) <= set(classes):
        raise InputError(
            f"say how many classes there are with --n-classes or --classes; the gold labels name "
            f"{some(seen) or 'none'}"
        )
    if len(seen) < k:
        notes.warn(f"{k - len(seen)} classes have no gold label, so which is which is arbitrary")
    return classes + [f"cluster_{number}" for number in range(len(classes), k)]


def encode_two_views(
    inputs: TwoViewInputs, config: Config, scratch: Path
) -> tuple[pd.Index, list[Encoder], list[Features]]:
    ids = inputs.ids.sort_values()
    encoders = [Encoder.fit(items.sample(), plan, config.model) for items, plan in inputs.views]
    features = [
        encoder.encode(items, scratch, in_process).of_items(rows_of(items, ids))
        for encoder, (items, _) in zip(encoders, inputs.views, strict=True)
    ]
    return ids, encoders, features


def train_two_views(
    inputs: TwoViewInputs, config: Config, settings: Settings, scratch: Path, observer: Observer
) -> tuple[TwoViews, Labels]:
    ids, encoders, (a, b) = encode_two_views(inputs, config, scratch)
    prior = None if inputs.prior is None else torch.tensor(inputs.prior)
    pair = cotrain(
        (a, b),
        len(inputs.classes),
        class_numbers(inputs.gold, ids, inputs.classes),
        prior,
        settings,
        observer,
    )
    model = TwoViews([(encoders[0], pair.a), (encoders[1], pair.b)], inputs.classes)
    labels = model.label([items for items, _ in inputs.views])
    gold = class_numbers(inputs.gold, labels.ids, inputs.classes).numpy()
    labels.posterior[gold >= 0] = np.eye(len(inputs.classes))[gold[gold >= 0]]
    return model, labels
