"""Read a job whose view B is votes, from files, labeling functions or both."""

from __future__ import annotations

import hashlib

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.ingest import limits, names
from crowdgain.tasks.ingest.classes import class_balance
from crowdgain.tasks.ingest.excluded import without_workers
from crowdgain.tasks.ingest.features import plan_features
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.functions import function_votes
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.matching import (
    all_ids,
    open_items,
    open_known,
    open_votes,
    types_of,
)
from crowdgain.tasks.ingest.votes import tidy_votes
from crowdgain.tasks.notes import Notes, quoted


def read_with_votes(data: DataSettings, spread: Spread = in_process) -> Inputs:
    if not is_given(data.votes) and not data.labeling_functions:
        raise InputError(
            "there are no votes: pass --votes, or name labeling_functions in the config"
        )
    notes = Notes()
    opener = Opener(data.read, notes)
    items, found = open_items(open_votes(data, opener), data, opener)
    declared = data.classes or next((each.class_names for each in found if each.class_names), [])
    frames = [each.votes for each in found]
    if data.labeling_functions:
        frames.append(function_votes(frames, items, data, declared, spread, notes))
        for reference in data.labeling_functions:
            digest = hashlib.sha256(source_code(reference)).hexdigest()
            opener.origins.append(Origin("functions", reference, digest))
    where = found[0].rest.name if found else "labeling functions"
    votes, classes = tidy_votes(without_workers(frames, opener), declared, where, notes)
    ids = all_ids(votes, found, items, notes)
    known, sample = open_known(data, opener, ids, classes, declared)
    classes = _with_known(classes, known, bool(declared), notes)
    _check_size(votes, len(ids), classes, where)
    plan = items and plan_features(items.sample(), data.columns, data.read.decimal, classes, notes)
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
        prior=None if data.prior is None else _prior(data.prior, votes, classes, bool(declared)),
        columns=data.columns,
        types=types_of(found, items),
        notes=notes,
        origins=opener.origins,
    )


def _with_known(
    classes: list[str], known: dict[str, pd.Series], declared: bool, notes: Notes
) -> list[str]:
    """The classes, with any that only the gold labels name."""
    if "gold" in known and (unvoted := sorted(set(known["gold"]) - set(classes))):
        if declared or len(unvoted) == known["gold"].nunique() > 1:
            raise InputError(
                f"the gold labels {quoted(unvoted)} are not among the classes {quoted(classes)}"
            )
        notes.warn(f"nobody voted for the gold classes {quoted(unvoted)}")
        classes = sorted([*classes, *unvoted], key=names.natural_order)
    if "truth" in known and (unvoted := sorted(set(known["truth"]) - set(classes))):
        notes.warn(
            f"the truth has labels that are no class, and count as misses: {quoted(unvoted)}"
        )
    return classes


def _check_size(votes: pd.DataFrame, n_items: int, classes: list[str], where: str) -> None:
    k, n_workers = len(classes), len(votes["worker"].cat.categories)
    if k < 2:
        raise InputError(
            f"{where}: every vote is {quoted(classes)}: one class only; check --label-column and "
            "--abstain, or list all the classes with --classes"
        )
    for n, what, limit in (
        (n_items, "items", limits.ITEMS_BY_CLASSES),
        (n_workers, "workers", limits.WORKERS_BY_CLASSES),
    ):
        if n * k > limit:
            raise InputError(
                f"{where}: {n:,} {what} x {k:,} classes is over the limit of {limit:,}; "
                f"split the job"
            )


def _prior(
    given: dict[str, float] | list[float], votes: pd.DataFrame, classes: list[str], declared: bool
) -> list[float]:
    """A list follows the order of the `p_<class>` columns, unless the user listed the classes."""
    columns = list(votes["label"].unique()) if "probability" in votes and not declared else []
    order = columns if len(columns) == len(classes) else classes
    shares = dict(zip(order, class_balance(given, order), strict=True))
    return [shares[name] for name in classes]
