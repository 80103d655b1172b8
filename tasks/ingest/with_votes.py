"""Read a job whose view B is votes, from files, labeling functions or both."""

from __future__ import annotations

import hashlib
from dataclasses import replace

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.store import Store
from crowdgain.tasks.config import DataSettings, Task, is_given
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.ingest import limits, names
from crowdgain.tasks.ingest.answer_columns import answers_among, truth_among_votes
from crowdgain.tasks.ingest.blocks import VoteBlocks, at_hand
from crowdgain.tasks.ingest.blocks.heads import heads_for_blocks
from crowdgain.tasks.ingest.blocks.read import read_blocks
from crowdgain.tasks.ingest.classes import class_balance, folded
from crowdgain.tasks.ingest.excluded import without_workers
from crowdgain.tasks.ingest.features import Plan, plan_features
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.found import Found
from crowdgain.tasks.ingest.functions import function_votes
from crowdgain.tasks.ingest.images import image_origins
from crowdgain.tasks.ingest.inputs import Inputs, Layout
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.leaks import derived_columns
from crowdgain.tasks.ingest.matching import (
    all_ids,
    open_items,
    open_known,
    types_of,
)
from crowdgain.tasks.ingest.scale import settle_scale
from crowdgain.tasks.ingest.sets import all_members
from crowdgain.tasks.ingest.task_hints import hint_at_task
from crowdgain.tasks.ingest.tidy import declared_classes, tidy_votes
from crowdgain.tasks.ingest.votes import find_votes
from crowdgain.tasks.notes import Notes, quoted


def read_with_votes(
    data: DataSettings, spread: Spread = in_process, store: Store | None = None
) -> Inputs:
    if not is_given(data.votes) and not data.labeling_functions:
        raise InputError("there are no votes: pass --votes or --labeling-functions")
    notes = Notes()
    opener = Opener(data.read, notes)
    parts = opener.open(data.votes, "votes") if is_given(data.votes) else []
    heads = heads_for_blocks(parts, data, store.least_votes, notes) if store and parts else None
    items, found = open_items(
        heads.found if heads else find_votes(parts, data, notes), data, opener
    )
    declared = declared_classes(found, data)
    where = found[0].rest.name if found else "labeling functions"
    votes: pd.DataFrame | VoteBlocks
    functions: list[str] = []
    if store and heads:
        votes, classes = read_blocks(heads, items, data, opener, store)
    else:
        votes, classes, functions = _in_memory(found, items, data, opener, spread)
    ids = all_ids(votes, found, items, notes)
    rows = None if any(each.item_column for each in found) else ids
    known, sample, known_columns = open_known(data, opener, ids, classes, declared, rows)
    if leaked := truth_among_votes(found, known_columns, data.columns, notes):
        return _without_columns(leaked, data, spread, store)
    classes = _with_known(classes, known, bool(declared), notes)
    _check_size(at_hand(votes), len(ids), classes, where, data.task)
    prior, scale = None, None
    if data.prior is not None:
        prior = _prior(data, found, classes, bool(declared), notes)
    if data.task == "ordinal":
        ordered, scale = settle_scale(classes, bool(declared), where, notes)
        prior, classes = prior and [prior[classes.index(name)] for name in ordered], ordered
    elif data.task == "single":
        hint_at_task(at_hand(votes), classes, bool(data.classes), notes)
    plan = Plan()
    if items:
        derived = derived_columns(items, at_hand(votes))
        items = answers_among(items, known_columns, found)
        # --ignore may name a column of the votes that the items do not have.
        elsewhere = opener.columns - set(items.columns)
        ignored = [name for name in data.columns.ignore if name not in elsewhere]
        columns = data.columns.model_copy(update={"ignore": ignored})
        plan = plan_features(items, columns, data.read.decimal, classes, notes, derived)
    warn_of_unused_flags(data, opener, items is not None)
    if items:
        opener.origins += image_origins(items, plan)
    if not plan and is_given(data.items):
        notes.warn("the items have no usable feature columns; name some with --features")
    return Inputs(
        votes=votes,
        ids=ids,
        classes=classes,
        items={"items": items} if items else {},
        plans={"items": plan} if plan else {},
        gold=known.get("gold"),
        sample=sample,
        truth=known.get("truth"),
        prior=prior,
        columns=data.columns,
        read=data.read,
        types=types_of(found, items),
        layouts=[Layout.of(each, plan) for each in found],
        notes=notes,
        origins=opener.origins,
        functions=functions,
        task=data.task,
        scale=scale,
        given_prior=data.prior,
        given_classes=data.classes,
    )


def _without_columns(
    leaked: list[str], data: DataSettings, spread: Spread, store: Store | None
) -> Inputs:
    """Read again, since a column that was taken for a worker has shaped the classes too."""
    columns = data.columns.model_copy(update={"ignore": [*data.columns.ignore, *leaked]})
    inputs = read_with_votes(replace(data, columns=columns), spread, store)
    inputs.notes.say(f"{quoted(leaked)} is read as the truth, and so not as a worker's votes")
    return inputs


def _in_memory(
    found: list[Found], items: Items | None, data: DataSettings, opener: Opener, spread: Spread
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The votes of the files and the functions, the classes, and the functions' names."""
    frames, functions, notes = [each.votes for each in found], [], opener.notes
    if data.labeling_functions:
        declared = declared_classes(found, data)
        votes, _ = function_votes(frames, items, data, declared, spread, notes)
        frames.append(votes)
        functions = sorted(frames[-1]["worker"].unique())
        for reference in (each for each in data.labeling_functions if isinstance(each, str)):
            digest = hashlib.sha256(source_code(reference)).hexdigest()
            opener.origins.append(Origin("functions", reference, digest))
    return *tidy_votes(without_workers(frames, opener), found, data, notes), functions


def _with_known(
    classes: list[str], known: dict[str, pd.Series], declared: bool, notes: Notes
) -> list[str]:
    """The classes, with any that only the gold labels name."""
    if "gold" in known and (unvoted := sorted(all_members(known["gold"]) - set(classes))):
        if declared or len(unvoted) == len(all_members(known["gold"])) > 1:
            raise InputError(
                f"the gold labels {quoted(unvoted)} are not among the classes {quoted(classes)}"
            )
        notes.warn(f"nobody voted for the gold classes {quoted(unvoted)}")
        classes = sorted([*classes, *unvoted], key=names.natural_order)
    if "truth" in known and (unvoted := sorted(all_members(known["truth"]) - set(classes))):
        notes.warn(
            f"the truth has labels that are no class, and count as misses: {quoted(unvoted)}"
        )
    return classes


def _check_size(
    votes: pd.DataFrame, n_items: int, classes: list[str], where: str, task: Task
) -> None:
    k, n_workers = len(classes), len(votes["worker"].cat.categories)
    if k < (1 if task == "multilabel" else 2):
        raise InputError(
            f"{where}: every vote is {quoted(classes)}: one class only; check --label-column and "
            "--abstain, or list all the classes with --classes"
        )
    for n, what, limit in (
        (n_items, "items", limits.ITEMS_BY_CLASSES),
        (n_workers, "workers", limits.WORKERS_BY_CLASSES),
        ((n_workers + 1) * k * (task == "ordinal"), "workers' ratings", limits.RATER_CELLS),
    ):
        if n * k > limit:
            raise InputError(
                f"{where}: {n:,} {what} x {k:,} classes is over the limit of {limit:,}; "
                f"split the job"
            )


def _prior(
    data: DataSettings,
    found: list[Found],
    classes: list[str],
    declared: bool,
    notes: Notes,
) -> list[float]:
    """A list follows the order of the `p_<class>` columns, unless the user listed the classes."""
    given = data.prior
    assert given is not None
    if isinstance(given, dict) or data.task == "multilabel":
        return class_balance(given, classes, exclusive=data.task != "multilabel")
    spelling = {folded(name): name for name in classes}
    orders = {
        tuple(spelling.get(folded(name), name) for name in each.class_order)
        for each in found
        if not declared
    }
    orders = {order for order in orders if set(order) == set(classes)}
    if len(orders) > 1:
        raise InputError(
            "the files have their p_<class> columns in different orders, so give the prior by "
            "name, as in spam=0.2,ham=0.8"
        )
    order = list(orders.pop()) if orders else classes
    shares = dict(zip(order, class_balance(given, order), strict=True))
    notes.say(f"the prior is {quoted(f'{name}={share:.3g}' for name, share in shares.items())}")
    return [shares[name] for name in classes]
