"""Read a job whose view B is votes, from files, labeling functions or both."""

import hashlib
from dataclasses import replace
from functools import partial

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.store import Store
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.blocks import at_hand, votes_on, voting_workers
from crowdgain.tasks.ingest.blocks.ids import StoredIds
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.gold.rulings import Rulings, find_rulings
from crowdgain.tasks.ingest.inputs import ColumnRoles, Inputs
from crowdgain.tasks.ingest.items.answer_columns import (
    AnswerColumns,
    answers_among,
    truth_among_votes,
)
from crowdgain.tasks.ingest.items.features import UNUSED_IMAGES, Plan, plan_features
from crowdgain.tasks.ingest.items.images import image_origins
from crowdgain.tasks.ingest.items.leaks import derived_columns
from crowdgain.tasks.ingest.items.matching import are_numbered, id_fields_of, open_known
from crowdgain.tasks.ingest.known_accuracy import read_known_accuracy
from crowdgain.tasks.ingest.readings.flags import warn_of_unused_flags
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.readings.stored import to_store
from crowdgain.tasks.ingest.sheets import NEXT_ID
from crowdgain.tasks.ingest.sheets.answers import Sheet
from crowdgain.tasks.ingest.sheets.rounds import warn_if_passed_over
from crowdgain.tasks.ingest.sheets.shown import Content
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.views import BothViews, read_views
from crowdgain.tasks.ingest.votes.sets import all_members
from crowdgain.tasks.ingest.votes.strays import find_strays, strays_in_words
from crowdgain.tasks.ingest.votes.tidy import declared_classes
from crowdgain.tasks.kinds import Kind, kind_of
from crowdgain.tasks.notes import Notes, quoted


def read_with_votes(
    data: DataSettings, spread: Spread = in_process, store: Store | None = None
) -> Inputs:
    if not is_given(data.votes) and not data.labeling_functions:
        raise InputError("there are no votes: pass --votes or --labeling-functions")
    kind = kind_of(data)
    if is_given(data.known_accuracy) and kind.takes_sets:
        raise InputError("--known-accuracy is for votes that name one class, and not for sets")
    notes = Notes()
    opener = Opener(data.read, notes)
    views = read_views(data, opener, spread, store, needs_votes=True)
    if not data.strays and (strays := _strays(views, data, kind)):
        return read_with_votes(replace(data, strays=tuple(strays)), spread, store)
    if data.strays:
        notes.warn(strays_in_words(data.strays, views.classes))
    opener.origins += _origins_of_functions(data)
    ids = views.ids
    found = views.found
    votes = at_hand(views.votes)
    declared = declared_classes(found, data)
    where = found[0].rest.name if found else "labeling functions"
    fields = id_fields_of(found)
    rows = None if fields else ids
    items = views.items.get("items")
    content = Content(
        items=items,
        columns=data.columns,
        classes=views.classes,
        n_items=len(ids),
        votes_on=partial(votes_on, views.votes) if are_numbered(found, items) else None,
        sheet_workers=views.sheet_workers,
    )
    for table in views.sheets:
        content.refuse_if_changed(Sheet.of(table, Job(data, Notes())), NEXT_ID)
    known, audit, known_columns, doubted = open_known(
        data, opener, ids, content, declared, rows, fields
    )
    if leaked := truth_among_votes(found, known_columns, data.columns, notes):
        return _without_columns(leaked, data, spread, store)
    rulings = data.rulings or find_rulings(views, _apart_from(known_columns, data))
    if rulings and rulings.workers and not data.rulings:
        return _without_adjudicators(rulings, data, spread, store)
    if rulings:
        known = known | {"gold": _with_rulings(known.get("gold"), rulings, notes)}
        doubted = rulings.labels.index.union(pd.Index(doubted, dtype="str"))
    warn_if_passed_over(audit, views.of_sheets, notes)
    classes = _with_known(views.classes, known, bool(declared), notes)
    # Only votes in blocks have their posterior there too, and features' forecasts never are.
    n_in_memory = 0 if isinstance(ids, StoredIds) and not views.items else len(ids)
    _check_size(votes, n_in_memory, classes, where, kind)
    shares = {}
    if data.prior is not None:
        orders = [] if declared else [each.class_order for each in found]
        balance = kind.class_balance(data.prior, classes, orders, notes)
        shares = dict(zip(classes, balance, strict=True))
    classes, scale = kind.settle_scale(classes, bool(declared), where, notes)
    kind.hint(votes, classes, bool(data.classes), notes)
    plan = Plan()
    if items:
        derived = derived_columns(items, votes)
        items = answers_among(items, known_columns, found)
        # --ignore may name a column of the votes that the items do not have.
        elsewhere = opener.columns - set(items.columns)
        ignored = [name for name in data.columns.ignore if name not in elsewhere]
        columns = data.columns.model_copy(update={"ignore": ignored})
        plan = plan_features(
            items, columns, data.read.decimal, classes, notes, derived, data.reads_images
        )
    known_accuracy = None
    if is_given(data.known_accuracy):
        workers = voting_workers(views.votes)
        known_accuracy = read_known_accuracy(data.known_accuracy, workers, opener)
    warn_of_unused_flags(data, opener, items is not None)
    if items:
        opener.origins += image_origins(items, plan)
    if not plan and plan.unused[UNUSED_IMAGES]:
        notes.warn("the items' images are not used, since no --image-encoder is named")
    elif not plan and is_given(data.items):
        notes.warn("the items have no usable feature columns; name some with --features")
    return Inputs(
        kind=kind,
        votes=views.votes,
        ids=ids,
        classes=classes,
        items={"items": items} if items else {},
        plans={"items": plan} if plan else {},
        gold=known.get("gold"),
        audit=audit,
        truth=known.get("truth"),
        content=replace(content, items=items, classes=classes),
        prior=[shares[name] for name in classes] if shares else None,
        columns=data.columns,
        read=data.read,
        types=views.types,
        layouts=[ColumnRoles.of(each, plan) for each in found],
        readings=to_store(found),
        notes=notes,
        origins=opener.origins,
        has_unused_images=bool(plan.unused[UNUSED_IMAGES]),
        functions=sorted(name for name, voted in views.functions.items() if voted),
        sheet_workers=views.sheet_workers,
        scale=scale,
        given_prior=data.prior,
        given_classes=data.classes,
        strays=data.strays,
        doubted=doubted,
        known_accuracy=known_accuracy,
    )


def _strays(views: BothViews, data: DataSettings, kind: Kind) -> list[str]:
    """There are none if the user has said what the classes are."""
    has_full_prior = data.prior is not None and len(data.prior) == len(views.classes)
    is_soft = "probability" in at_hand(views.votes)
    if not kind.is_nominal or declared_classes(views.found, data) or has_full_prior or is_soft:
        return []
    return find_strays(views.votes, views.functions)


def _apart_from(known: list[AnswerColumns], data: DataSettings) -> DataSettings:
    """A column that is the truth must not become gold."""
    truth = [name for each in known if each.role == "truth" for name in each.cells.columns]
    ignore = [*data.columns.ignore, *map(str, truth)]
    return replace(data, columns=data.columns.model_copy(update={"ignore": ignore}))


def _without_adjudicators(
    rulings: Rulings, data: DataSettings, spread: Spread, store: Store | None
) -> Inputs:
    excluded = [*data.read.exclude_workers, *rulings.workers]
    read = data.read.model_copy(update={"exclude_workers": excluded})
    return read_with_votes(replace(data, read=read, rulings=rulings), spread, store)


def _with_rulings(gold: pd.Series | None, rulings: Rulings, notes: Notes) -> pd.Series:
    """The user's own gold comes first."""
    notes.say(
        f"the {len(rulings.labels):,} labels of {quoted([*rulings.workers, *rulings.columns])} are "
        f"rulings, so they are gold and no votes; if they are not, pass --adjudicators none"
    )
    labels = rulings.labels if gold is None else pd.concat([gold.astype("str"), rulings.labels])
    return labels[~labels.index.duplicated()].astype("category")


def _without_columns(
    leaked: list[str], data: DataSettings, spread: Spread, store: Store | None
) -> Inputs:
    """Read again, since a column that was taken for a worker has shaped the classes too."""
    columns = data.columns.model_copy(update={"ignore": [*data.columns.ignore, *leaked]})
    inputs = read_with_votes(replace(data, columns=columns), spread, store)
    inputs.notes.say(f"{quoted(leaked)} is read as the truth, and so not as a worker's votes")
    return inputs


def _origins_of_functions(data: DataSettings) -> list[Origin]:
    return [
        Origin("functions", reference, hashlib.sha256(source_code(reference)).hexdigest())
        for reference in data.labeling_functions
        if isinstance(reference, str)
    ]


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
    votes: pd.DataFrame, n_items: int, classes: list[str], where: str, kind: Kind
) -> None:
    k = len(classes)
    n_workers = len(votes["worker"].cat.categories)
    if k < kind.least_classes:
        raise InputError(
            f"{where}: every vote is {quoted(classes)}: one class only; check --label-column and "
            "--abstain, or list all the classes with --classes"
        )
    for n, what, limit in (
        (n_items, "items", limits.ITEMS_BY_CLASSES),
        (n_workers, "workers", limits.WORKERS_BY_CLASSES),
        *kind.sizes(n_workers, k),
    ):
        if n * k > limit:
            raise InputError(
                f"{where}: {n:,} {what} x {k:,} classes is over the limit of {limit:,}; "
                f"split the job"
            )
