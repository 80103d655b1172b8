"""Read a job whose view B is a second set of features."""

from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, DataSettings, is_given
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.answer_columns import answers_among
from crowdgain.tasks.ingest.items.features import plan_features
from crowdgain.tasks.ingest.items.images import image_origins
from crowdgain.tasks.ingest.items.matching import open_known
from crowdgain.tasks.ingest.readings.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.sheets.shown import Content
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.views import read_views
from crowdgain.tasks.ingest.votes.classes import class_balance
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted


def read_without_votes(data: DataSettings) -> Inputs:
    if is_given(data.votes) or data.labeling_functions:
        raise InputError("view B is either votes or `view_b`, not both")
    if is_given(data.known_accuracy):
        raise InputError("--known-accuracy needs votes, and not a second set of features")
    notes = Notes()
    opener = Opener(data.read, notes)
    both = read_views(data, opener)
    if len(both.items) < 2:
        raise InputError("two views need both --items and --view-b")
    a, b = both.items.values()
    shared = len(a.ids.intersection(b.ids))
    content = Content(a, data.columns, data.classes, len(both.ids))
    known, audit, known_columns, _ = open_known(
        data, opener, both.ids, content, data.classes, None if a.id_columns else a.ids
    )
    if audit:
        notes.warn("two feature views train on all gold labels, so an audit gives no estimate")
    classes = _classes(data, known.get("gold"), notes)
    if shared < 2 * len(classes):
        raise InputError(
            f"{a.name} and {b.name} share {shared} item ids, too few for {len(classes)} classes"
        )
    views = {role: answers_among(items, known_columns, []) for role, items in both.items.items()}
    plans = {}
    for role, items in views.items():
        columns = _own_columns(data.columns, items)
        plan = plan_features(
            items, columns, data.read.decimal, classes, notes, reads_images=data.reads_images
        )
        if not plan:
            raise InputError(f"{items.name}: no usable feature columns; name some with --features")
        plans[role] = plan
        opener.origins += image_origins(items, plan)
    warn_of_unused_flags(data, opener)
    return Inputs(
        kind=kind_of(data),
        votes=both.votes,
        ids=both.ids,
        classes=classes,
        items=views,
        plans=plans,
        gold=known.get("gold"),
        audit=[],
        truth=known.get("truth"),
        content=replace(content, items=views["items"], classes=classes),
        prior=None if data.prior is None else class_balance(data.prior, classes),
        columns=data.columns,
        read=data.read,
        types=both.types,
        layouts=[],
        readings=[],
        notes=notes,
        origins=opener.origins,
        given_prior=data.prior,
        given_classes=data.classes,
    )


def _own_columns(columns: Columns, items: Items) -> Columns:
    """Column options name the columns of both views; keep this view's."""
    lists = columns.model_dump(include={"features", "ignore", "text", "categorical", "images"})
    own = {key: [name for name in listed if name in items.columns] for key, listed in lists.items()}
    return columns.model_copy(update=own)


def _classes(data: DataSettings, gold: pd.Series | None, notes: Notes) -> list[str]:
    seen = [] if gold is None else sorted(gold.cat.categories, key=names.natural_order)
    classes = list(data.classes or seen)
    k = data.n_classes or len(classes)
    if k < 2 or len(classes) > k or not set(seen) <= set(classes):
        raise InputError(
            f"say how many classes there are with --n-classes or --classes; the gold labels name "
            f"{quoted(seen) or 'none'}"
        )
    if len(seen) < k:
        notes.warn(f"{k - len(seen)} classes have no gold label, so which is which is arbitrary")
    return classes + [f"cluster_{number}" for number in range(len(classes), k)]
