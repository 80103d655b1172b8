"""Read and check everything that a run needs. This step does not import torch."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.callables import source_code
from crowdgain.tasks.config import Config
from crowdgain.tasks.encoding.plan import Plan, plan_features
from crowdgain.tasks.labeling import apply_functions
from crowdgain.tasks.notes import Notes, some
from crowdgain.tasks.reading import limits, names
from crowdgain.tasks.reading.classes import class_balance, settle_classes
from crowdgain.tasks.reading.containers import Opener, Origin
from crowdgain.tasks.reading.items import Items
from crowdgain.tasks.reading.matching import all_ids, is_given, open_items, open_known
from crowdgain.tasks.reading.votes import find_votes, gather


@dataclass(frozen=True)
class Inputs:
    votes: pd.DataFrame  # categorical item, worker and label; `probability` if votes are soft
    ids: pd.Index  # every item, in input order
    classes: list[str]
    items: Items | None
    plan: Plan | None  # None where the items have no features
    gold: pd.Series | None
    truth: pd.Series | None  # for scoring only: `encode` does not pass it on
    prior: list[float] | None
    notes: Notes
    origins: list[Origin]


def ingest(config: Config, spread: Spread = in_process, **objects: Any) -> Inputs:
    """`objects` stand in for the config's `votes`, `items` or `gold`, for data in memory."""
    notes = Notes()
    opener = Opener(config.read, notes)
    source = {role: objects.get(role, getattr(config, role)) for role in ("votes", "items")}
    if not is_given(source["votes"]) and not config.labeling_functions:
        raise InputError(
            "there are no votes: pass --votes, or name labeling_functions in the config"
        )
    found = (
        find_votes(opener.open(source["votes"], "votes"), config, notes)
        if is_given(source["votes"])
        else []
    )
    items, found = open_items(source["items"], found, config, opener)
    declared = config.classes or next((each.class_names for each in found if each.class_names), [])
    frames = [each.votes for each in found]
    if config.labeling_functions:
        frames.append(_function_votes(frames, items, config, declared, spread, notes))
        for reference in config.labeling_functions:
            opener.origins.append(
                Origin("functions", reference, hashlib.sha256(source_code(reference)).hexdigest())
            )
    where = found[0].rest.name if found else "labeling functions"
    votes, classes = tidy_votes(frames, declared, where, notes)
    ids = all_ids(votes, found, items, notes)

    known = open_known(config, objects, opener, ids, classes, declared)
    if "gold" in known and (unvoted := sorted(set(known["gold"]) - set(classes))):
        if declared or len(unvoted) == known["gold"].nunique() > 1:
            raise InputError(
                f"the gold labels {some(unvoted)} are not among the classes {some(classes)}"
            )
        notes.warn(f"nobody voted for the gold classes {some(unvoted)}")
        classes = sorted([*classes, *unvoted], key=names.natural_order)
    if "truth" in known and (unvoted := sorted(set(known["truth"]) - set(classes))):
        notes.warn(f"the truth has labels that are no class, and count as misses: {some(unvoted)}")
    _check_size(votes, len(ids), classes, where, notes)
    plan = plan_features(items.sample(), config, classes, notes) if items else None
    if plan is None and is_given(source["items"]):
        notes.warn("the items have no usable feature columns; name some with --features")
    prior = None if config.prior is None else _prior(config.prior, votes, classes, bool(declared))
    return Inputs(
        votes,
        ids,
        classes,
        items,
        plan,
        known.get("gold"),
        known.get("truth"),
        prior,
        notes,
        opener.origins,
    )


def _function_votes(
    frames: list[pd.DataFrame],
    items: Items | None,
    config: Config,
    declared: list[str],
    spread: Spread,
    notes: Notes,
) -> pd.DataFrame:
    if items is None:
        raise InputError("labeling functions need items to read: pass --items")
    votes = apply_functions(items, config, declared, spread, notes)
    others = {label for frame in frames for label in frame["label"].unique()}
    numbered = [label for label in votes["label"].unique() if label.isdigit()]
    if numbered and others and not any(label.isdigit() for label in others):
        raise InputError(
            f"labeling functions return the numbers {some(numbered)} but the votes are names, "
            f"{some(sorted(others))}; list the names in order under `classes`"
        )
    if both := set(votes["worker"].unique()) & {
        w for frame in frames for w in frame["worker"].unique()
    }:
        raise InputError(
            f"{some(sorted(both))} names both a worker and a labeling function; rename the function"
        )
    return votes


def tidy_votes(
    frames: Sequence[pd.DataFrame], declared: Sequence[str], where: str, notes: Notes
) -> tuple[pd.DataFrame, list[str]]:
    votes = gather(frames, where, notes)
    votes["label"], classes = settle_classes(votes["label"], declared, where, notes)
    return votes, classes


def _check_size(
    votes: pd.DataFrame, n_items: int, classes: list[str], where: str, notes: Notes
) -> None:
    k, n_workers = len(classes), len(votes["worker"].cat.categories)
    if k < 2:
        raise InputError(
            f"{where}: every vote is {some(classes)}: one class only; check --label-column and "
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
    voters = votes[["item", "worker"]].drop_duplicates() if "probability" in votes else votes
    if len(voters) <= n_items and voters["item"].is_unique:
        notes.warn(
            "every item has one vote at most: the paper shows that workers' accuracy is then not "
            "identifiable, so confidences rest on an assumed accuracy of 75% and on the features"
        )


def _prior(
    given: dict[str, float] | list[float], votes: pd.DataFrame, classes: list[str], declared: bool
) -> list[float]:
    """A list follows the order of the `p_<class>` columns, unless the user listed the classes."""
    columns = list(votes["label"].unique()) if "probability" in votes and not declared else []
    order = columns if len(columns) == len(classes) else classes
    shares = dict(zip(order, class_balance(given, order), strict=True))
    return [shares[name] for name in classes]
