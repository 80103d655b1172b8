"""Where the items and their labels stand in a table of known labels."""

import re
from collections.abc import Sequence

import pandas as pd

from crowdgain.tasks.config import as_fields
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.platforms.export import unpack
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.readings.platform import recognise_export
from crowdgain.tasks.ingest.shapes import blanks_as_none, carry_out
from crowdgain.tasks.ingest.tables import Table, column, fields, ids, names
from crowdgain.tasks.ingest.tables.cells import as_labels, ticked_classes
from crowdgain.tasks.notes import quoted

# Each row's id, the columns that hold the labels as they stand, and the labels.
_Found = tuple[pd.Series, pd.DataFrame, pd.Series]


def items_and_answers(table: Table, context: Context, of_votes: Sequence[str]) -> _Found:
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
    cells = table.frame[boxes if boxes[1:] else [label_column(table, item, context)]]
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


def label_column(table: Table, item: Sequence[str], context: Context) -> str:
    if context.data.columns.truth:
        return names.given(table.columns, context.data.columns.truth, table.name)
    others = table.without(item).columns
    if len(others) == 1:
        return others[0]
    usual = [name for truth in names.TRUTH for name in (truth, f"input_{truth}")]
    if found := names.find(others, [*usual, *names.LABEL, "labels"]):
        return found
    raise table.error(f"no label column among {quoted(others, 20)}; name it with --truth-column")
