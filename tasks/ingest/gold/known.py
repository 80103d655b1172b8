"""Known labels: `gold`, which training may use, and `truth`, which it may not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import as_fields, is_given
from crowdgain.tasks.expert.returned import id_column
from crowdgain.tasks.expert.returned.corrections import checked_rows
from crowdgain.tasks.expert.returned.gold import read_sheet
from crowdgain.tasks.expert.returned.own_outputs import own_columns
from crowdgain.tasks.expert.returned.rounds import Round, rounds_of
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items.leaks import AnswerColumns
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.platforms.export import unpack
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.readings.platform import recognise_export
from crowdgain.tasks.ingest.shapes import blanks_as_none, carry_out
from crowdgain.tasks.ingest.tables import Table, column, fields, ids, names
from crowdgain.tasks.ingest.tables.cells import as_labels, ticked_classes
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes.blocks import Ids, first_of, locate
from crowdgain.tasks.ingest.votes.classes import no_answers
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import quoted

# Each row's id, the columns that hold the labels as they stand, and the labels.
_Found = tuple[pd.Series, pd.DataFrame, pd.Series]


@dataclass(frozen=True)
class Known:
    labels: pd.Series | None = None  # by item
    audit: list[Round] = field(default_factory=list)
    columns: list[AnswerColumns] = field(default_factory=list)  # that they were read from
    doubted: Sequence[str] = ()  # the items that were labelled because we doubted them


def read_known(
    role: str, opener: Opener, context: Context, views: BothViews, content: Content
) -> Known:
    """The labels of the job's items, spelled like the classes."""
    if not is_given(source := getattr(context.data, role)):
        return Known()
    kind, notes, classes = context.kind, context.notes, content.classes
    of_votes, numbered = views.opened.id_fields, views.opened.classes
    # As in a label matrix, -1 is no label, unless it is a class.
    silent = [*(context.data.read.abstain or []), *({"-1"} - set(classes))]
    silent += no_answers(classes) if role == "gold" and classes and not kind.takes_sets else []
    frames, columns = [], []
    tables = [part.load() for part in opener.open(source, role)]
    for table in tables:
        if table.is_array and table.frame.shape == (len(views.ids), 1) and not of_votes:
            table = table.with_frame(table.frame.assign(item=first_of(views.ids, len(table))))
        own = own_columns(table.columns)  # someone may have added a column for their own labels
        is_ours = bool(own) and _label_column(table, ["item"], context) in own
        if is_ours and role == "gold":
            table = checked_rows(table, views.ids, content, context)
        elif is_ours:
            notes.warn(
                f"{table.name}: crowdgain wrote this table, so the scores measure agreement with "
                "that run, and not accuracy"
            )
        if own_id := id_column(table):
            frames.append(read_sheet(table, own_id, views.ids, content, context))
            continue
        item, cells, answers = _items_and_answers(table, context, of_votes)
        columns.append(AnswerColumns(role, item.reset_index(drop=True), cells))
        known = Vocabulary(classes, silent, numbered, table.class_names.get(str(answers.name), ()))
        labels = kind.parse(answers, known, table.name, notes)
        rows = pd.DataFrame({"item": item.array, "label": labels.array}).dropna()
        rows = kind.one_row_each(rows, ["item"], table.name, notes)
        rows["label"] = kind.spelled_like(rows["label"], classes)
        frames.append(rows.astype("str").assign(is_doubted=is_ours))
    rows = pd.concat(frames, ignore_index=True)
    rows = rows.reindex(columns=rows.columns.union(["position", "is_doubted"]))
    drawn = rows.dropna(subset="position")
    if rows["label"].isna().all() and len(drawn):
        notes.warn(f"{tables[0].name}: no label is filled in yet, so the audit changes nothing")
        return Known()
    labels = _by_item(rows, views.ids, tables[0].name, context)
    is_doubted = rows["is_doubted"].eq(True)[rows["label"].notna()].groupby(rows["item"]).all()
    is_audit = role == "gold" and len(drawn)
    audit = rounds_of(drawn, labels.index, views.ids, notes) if is_audit else []
    return Known(labels, audit, columns, labels.index.intersection(is_doubted.index[is_doubted]))


def _by_item(rows: pd.DataFrame, known: Ids, name: str, context: Context) -> pd.Series:
    labels = rows[["item", "label"]].dropna().drop_duplicates().set_index("item")["label"]
    if labels.empty:
        raise InputError(f"{name}: every label in it is blank")
    if len(twice := labels.index[labels.index.duplicated()]):
        raise InputError(f"{name}: the items {quoted(twice, 3)} have two different labels")
    is_inside = locate(labels.index, known) >= 0
    if not is_inside.any():
        raise InputError(
            f"{name}: none of its labelled items, such as {quoted(labels.index[:3])}, is among the "
            f"items, such as {quoted(first_of(known, 3))}"
        )
    if n_others := (~is_inside).sum():
        context.notes.warn(
            f"{name}: {n_others:,} labels are for items without votes or features, and are not used"
        )
    return labels[is_inside].rename_axis(None).astype("category")


def _items_and_answers(table: Table, context: Context, of_votes: Sequence[str]) -> _Found:
    flags, kind = context.data.columns, context.kind
    context.notes.used.add("truth")
    if (format := platform_of(table)) and (found := _in_export(table, format, context)):
        return found
    item = ids.id_fields(table, as_fields(flags.item), of_votes)
    uploaded = names.find(table.columns, [f"input_{name}" for name in names.ITEM] + ["hit_id"])
    if not item and (uploaded or (not table.has_header and len(table.columns) == 2)):
        item = [uploaded or table.columns[0]]
    table = fields.with_fields(table, [*item, *as_fields(flags.truth)])
    is_named = flags.truth or names.find(table.columns, [*names.TRUTH, "labels"])
    may_be_boxes = column.columns_of(table.without(item).frame) if kind.takes_sets else []
    boxes = [each.name for each in may_be_boxes if each.is_tick_box and not is_named]
    cells = table.frame[boxes if boxes[1:] else [_label_column(table, item, context)]]
    answers = kind.answers(ticked_classes(cells) if boxes[1:] else cells.iloc[:, 0], table.place)
    labels = blanks_as_none(as_labels(answers, table.name), True, table.name, context)
    return ids.item_ids(table, item, bool(flags.item), context.notes), cells, labels


def _in_export(table: Table, format: str, context: Context) -> _Found | None:
    """The truth was uploaded with the items, or else the export is an expert's own."""
    flags, quiet = context.data.columns, context.quiet()
    flat, export = unpack([table], PLATFORMS[format], quiet)
    given = Reading(format, item=as_fields(flags.item), label=as_fields(flags.label))
    layout = Layout(flat, given.without(Layout(flat, given, quiet, export).missing), quiet, export)
    found = carry_out(flat, recognise_export(layout, export), quiet, export)
    if name := _uploaded_truth(found.rest.columns, flags.truth, found.ids.is_unique):
        answers = context.kind.answers(found.rest.frame[name], flat.place)
        return found.ids, found.rest.frame[[name]], as_labels(answers, table.name)
    labels = found.votes["label"].rename([*found.reading.label, "label"][0])
    return None if flags.truth else (found.ids.iloc[found.votes["row"]], labels.to_frame(), labels)


def _uploaded_truth(inputs: list[str], given: str | None, has_one_answer_each: bool) -> str | None:
    if name := given and names.plain(given):
        return names.find(inputs, [name.removeprefix("input_"), name.replace("golden_", "gold_")])
    taken = ("label", "class") if has_one_answer_each else ()
    usual = [name for name in names.TRUTH if name not in taken]
    marked = [name for name in inputs if re.search(r"^gold_|_gold$", name)]
    return names.find(inputs, usual) or (marked[0] if len(marked) == 1 else None)


def _label_column(table: Table, item: Sequence[str], context: Context) -> str:
    if context.data.columns.truth:
        return names.given(table.columns, context.data.columns.truth, table.name)
    others = table.without(item).columns
    if len(others) == 1:
        return others[0]
    usual = [name for truth in names.TRUTH for name in (truth, f"input_{truth}")]
    if found := names.find(others, [*usual, *names.LABEL, "labels"]):
        return found
    raise table.error(f"no label column among {quoted(others, 20)}; name it with --truth-column")
