"""Read and check all of a job: its votes, items, known labels and features."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.config.user_code import source_code
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.expert.known import Known, read_known
from crowdgain.tasks.expert.returned import NEXT_ID
from crowdgain.tasks.expert.returned.answers import Sheet
from crowdgain.tasks.expert.returned.rounds import warn_if_passed_over
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.rulings import take_rulings
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener, Origin
from crowdgain.tasks.ingest.inputs import Inputs, Provenance, column_roles
from crowdgain.tasks.ingest.items import Items, features, images, leaks
from crowdgain.tasks.ingest.known_accuracy import read_known_accuracy
from crowdgain.tasks.ingest.readings import flags, sources, with_keywords
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.set_text import all_members
from crowdgain.tasks.ingest.views import BothViews, are_numbered, read_views
from crowdgain.tasks.ingest.votes import blocks, strays, tidy
from crowdgain.tasks.notes import Notes, quoted

_COLUMN_LISTS = ["ignore", "features", "text", "categorical", "images"]


@threads_for()
def ingest(
    data: DataSettings, spread: Spread = in_process, store: DiskStore | None = None
) -> Inputs:
    """With a `store`, many votes are read into it and not into memory."""
    context = Context(data, Notes())
    kind, notes = context.kind, context.notes
    _check_roles(context)
    opener = Opener(data.read, notes, store=store)
    views, stray_answers = _without_strays(read_views(data, opener, spread), context)
    opened, items, classes = views.opened, views.items.get("items"), views.classes or data.classes
    is_numbered = opened.sources and are_numbered(opened, items)
    votes_on = partial(blocks.votes_on, views.votes) if is_numbered else None
    content = Content(items, data.columns, classes, len(views.ids), votes_on, views.sheet_workers)
    _check_sheets(views, content, context)
    gold = read_known(["gold", "audit"], opener, context, views, content)
    truth = read_known(["truth"], opener, context, views, content)
    leaks.refuse_truth_as_worker(
        [source.sample for source in opened.sources], truth.columns, context
    )
    shares = scale = known_accuracy = None
    if kind.takes_votes:
        views, gold = take_rulings(views, gold, truth, context)
        tidy.finish(views.votes, opened, context)
        warn_if_passed_over(gold.audit, views.of_sheets, notes)
        classes = _with_known_classes(views.classes, gold, truth, bool(opened.classes), notes)
        _check_size(views, classes, context)
    else:
        classes = _classes_of_two_views(views, gold, context)
    if data.prior is not None:
        orders = [] if opened.classes else [source.sample.class_order for source in opened.sources]
        shares = pd.Series(kind.class_balance(data.prior, classes, orders, notes), classes)
    if kind.takes_votes:
        classes, scale = kind.settle_scale(classes, bool(opened.classes), opened.name, notes)
        kind.hint(blocks.at_hand(views.votes), classes, bool(data.classes), notes)
    marked, plans = _plan_views(views, [*gold.columns, *truth.columns], classes, context, opener)
    if is_given(data.known_accuracy):
        workers = blocks.count_by(views.votes, "worker").index
        known_accuracy = read_known_accuracy(data.known_accuracy, workers, opener)
    flags.warn_of_unused_flags(data, opener.columns, notes)
    for name in (name for name in data.labeling_functions if isinstance(name, str)):
        digest = hashlib.sha256(source_code(name)).hexdigest()
        opener.origins.append(Origin("functions", name, digest))
    plan = plans.get("items", features.Plan())
    shown = views.items if kind.has_members else marked
    as_given = [] if kind.has_members else opened.sources
    return Inputs(
        kind=kind,
        data=data,
        votes=views.votes,
        ids=views.ids,
        classes=classes,
        items=shown,
        featured=marked,
        plans={role: own for role, own in plans.items() if own},
        gold=gold.labels,
        audit=gold.audit if kind.takes_votes else [],
        doubted=gold.doubted,
        truth=truth.labels,
        content=replace(content, items=shown.get("items"), classes=classes),
        prior=None if shares is None else shares[classes].tolist(),
        scale=scale,
        known_accuracy=known_accuracy,
        types=views.types,
        layouts=[column_roles(source, plan, data) for source in as_given],
        provenance=Provenance(
            functions=sorted(name for name, voted in views.functions.items() if voted),
            sheet_workers=list(views.sheet_workers),
            readings=sources.to_store(opened.sources),
            strays=stray_answers,
            queried=opened.queried,
        ),
        has_unused_images=bool(plan.unused[features.UNUSED_IMAGES]),
        notes=notes,
        origins=list(dict.fromkeys(opener.origins)),
    )


def _check_roles(context: Context) -> None:
    data, kind = context.data, context.kind
    has_votes = is_given(data.votes) or bool(data.labeling_functions or data.asked)
    if kind.takes_votes and not has_votes:
        raise InputError("there are no votes: pass --votes or --labeling-functions")
    if has_votes and not kind.takes_votes:
        raise InputError("view B is either votes or `view_b`, not both")
    if not (kind.takes_votes or is_given(data.items) or data.embeddings):
        raise InputError("two views need both --items and --view-b")
    if is_given(data.known_accuracy) and (kind.takes_sets or not kind.takes_votes):
        raise InputError("--known-accuracy needs votes that name one class each, and not sets")


def _check_sheets(views: BothViews, content: Content, context: Context) -> None:
    for table, votes in zip(views.opened.sheets, views.of_sheets, strict=True):
        content.refuse_if_changed(Sheet.of(table, context.quiet()), NEXT_ID)
        drawn = pd.Index(votes["item"].unique(), dtype="str")
        earlier = blocks.votes_on(views.votes, drawn)
        lone = drawn.difference(earlier["item"][~earlier["worker"].isin(views.sheet_workers)])
        if len(lone) and not is_given(context.data.items):
            context.notes.warn(
                f"{table.name}: {len(lone):,} items ({quoted(lone, 3)}) have no other votes; "
                "check their ids, and give the earlier votes to --votes beside the sheet"
            )


def _without_strays(views: BothViews, context: Context) -> tuple[BothViews, list[str]]:
    """There are none if the user has said what the classes are."""
    are_listed = len(context.data.prior or ()) == len(views.classes) or views.opened.classes
    if are_listed or not context.kind.is_nominal or blocks.is_soft(views.votes):
        return views, []
    found = strays.find_strays(views.votes, views.functions, context.notes)
    votes = tidy.rename(views.votes, "label", dict.fromkeys(found, ""), context)
    return replace(views, votes=votes, classes=[c for c in views.classes if c not in found]), found


def _with_known_classes(
    classes: list[str], gold: Known, truth: Known, is_declared: bool, notes: Notes
) -> list[str]:
    """The classes, with any that only the gold labels name."""
    if unvoted := sorted(all_members(gold.labels) - set(classes)):
        if is_declared or len(unvoted) == len(all_members(gold.labels)) > 1:
            raise InputError(
                f"the gold labels {quoted(unvoted)} are not among the classes {quoted(classes)}"
            )
        notes.warn(f"nobody voted for the gold classes {quoted(unvoted)}")
        classes = sorted([*classes, *unvoted], key=names.natural_order)
    if unvoted := sorted(all_members(truth.labels) - set(classes)):
        notes.warn(f"the truth's labels {quoted(unvoted)} are no class, and count as misses")
    return classes


def _check_size(views: BothViews, classes: list[str], context: Context) -> None:
    votes, k, where = views.votes, len(classes), views.opened.name
    if k < context.kind.min_classes:
        raise InputError(
            f"{where}: every vote is {quoted(classes)}: one class only; check --label-column and "
            "--abstain, or list all the classes with --classes"
        )
    # Only votes in blocks have their posterior there too, and features' forecasts never are.
    n_in_memory = 0 if isinstance(votes, blocks.VoteBlocks) and not views.items else len(views.ids)
    workers = blocks.count_by(votes, "worker")
    sizes = [(n_in_memory, "items", limits.ITEMS_BY_CLASSES)]
    sizes += [(len(workers), "workers", limits.WORKERS_BY_CLASSES)]
    for n, what, limit in (*sizes, *context.kind.sizes(len(workers), k)):
        if n * k > limit:
            raise InputError(
                f"{where}: {n:,} {what} x {k:,} classes is over the limit of {limit:,}"
            )
    if workers.sum() <= len(views.ids) and workers.sum() <= blocks.count_voted(votes):
        context.notes.warn(
            "every item has one vote at most, so the workers' accuracy is not identifiable from "
            "the votes. It is learned from the features if they predict the votes, and is "
            "otherwise assumed to be 75%"
        )


def _classes_of_two_views(views: BothViews, gold: Known, context: Context) -> list[str]:
    data, notes = context.data, context.notes
    seen = sorted(all_members(gold.labels), key=names.natural_order)
    classes = list(data.classes or seen)
    k = data.n_classes or len(classes)
    if k < 2 or len(classes) > k or not set(seen) <= set(classes):
        raise InputError(
            f"say how many classes there are with --n-classes or --classes; the gold labels name "
            f"{quoted(seen) or 'none'}"
        )
    a, b = views.items.values()
    if (n_shared := len(a.ids.intersection(b.ids))) < 2 * k:
        raise InputError(f"{a.name} and {b.name} share {n_shared} ids, too few for {k} classes")
    if gold.audit:
        notes.warn("two feature views train on all gold labels, so an audit gives no estimate")
    if len(seen) < k:
        notes.warn(f"{k - len(seen)} classes have no gold label, so which is which is arbitrary")
    return classes + [f"cluster_{number}" for number in range(len(classes), k)]


def _plan_views(
    views: BothViews,
    known: Sequence[leaks.AnswerColumns],
    classes: list[str],
    context: Context,
    opener: Opener,
) -> tuple[dict[str, Items], dict[str, features.Plan]]:
    """The items, knowing which columns hold answers; and the features of each table of them."""
    data, notes = context.data, context.notes
    marked, plans = {}, {}
    for role, items in views.featured.items():
        notes.used.add("features")
        of_votes = [
            c for s in views.opened.sources for c in leaks.vote_columns(s.sample, items, data)
        ]
        marked[role] = items = leaks.mark_answers(items, [*of_votes, *known])
        derived = leaks.derived_columns(items, views.votes)
        # A flag may name a column of the votes, or of the other view.
        elsewhere = opener.columns - set(items.columns)
        lists = ["ignore"] if context.kind.takes_votes else _COLUMN_LISTS
        own = {f: [n for n in getattr(data.columns, f) if n not in elsewhere] for f in lists}
        plan = features.plan_features(items, with_keywords(data, own), classes, derived, notes)
        plans[role] = plan
        opener.origins += images.image_origins(items, plan.columns["image"])
        if not (plan or context.kind.takes_votes):
            raise InputError(f"{items.name}: no usable feature columns; name some with --features")
        if not plan and plan.unused[features.UNUSED_IMAGES]:
            notes.warn("the items' images are not used, since no --image-encoder is named")
        elif not plan and is_given(data.items):
            notes.warn("the items have no usable feature columns; name some with --features")
    return marked, plans
