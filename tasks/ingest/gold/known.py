"""Known labels: `gold`, which training may use, and `truth`, which it may not."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.blocks.ids import Ids, StoredIds, first_of, locate
from crowdgain.tasks.ingest.gold.corrections import checked_rows
from crowdgain.tasks.ingest.gold.own_outputs import own_columns
from crowdgain.tasks.ingest.items.answer_columns import AnswerColumns
from crowdgain.tasks.ingest.platforms import platform_of
from crowdgain.tasks.ingest.readings import Reading, as_fields
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.sheets import id_column
from crowdgain.tasks.ingest.sheets.gold import read_sheet
from crowdgain.tasks.ingest.sheets.rounds import Round, rounds_of
from crowdgain.tasks.ingest.sheets.shown import Content
from crowdgain.tasks.ingest.tables import Part, Table, names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.tables.fields import with_fields
from crowdgain.tasks.ingest.tables.ids import (
    floats_among,
    id_fields,
    refuse_rounded,
    respelled,
    retyped,
)
from crowdgain.tasks.ingest.tables.tick_boxes import (
    class_names,
    one_hot_columns,
    one_hot_labels,
    ticked,
)
from crowdgain.tasks.ingest.votes import VoteTable
from crowdgain.tasks.ingest.votes.classes import no_answers
from crowdgain.tasks.ingest.votes.find import read_group
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import Notes, quoted


@dataclass(frozen=True)
class Known:
    labels: pd.Series  # by item
    audit: list[Round]
    columns: list[AnswerColumns]  # that they were read from
    doubted: pd.Index  # the items that were labelled because we doubted them, or were wrong


def read_known(
    parts: Sequence[Part],
    role: str,
    job: Job,
    ids: Ids,
    content: Content,
    numbered: Sequence[str],
    of_votes: Sequence[str],
) -> Known | None:
    """The labels of the items among `ids`, spelled like the classes. Blank labels are not known.

    `role` is `gold` or `truth`. `numbered` names the classes, where labels are their numbers.
    `of_votes` are the fields that name the item in the votes.
    """
    frames, name, notes, abstain = [], parts[0].name, job.notes, job.data.read.abstain or []
    columns = []
    classes = content.classes
    # As in a label matrix, -1 is no label, unless it is a class.
    silent = [*abstain, *["-1"] * ("-1" not in classes)]
    if role == "gold" and classes and not job.kind.takes_sets:
        silent += no_answers(classes)
    for table in (part.load() for part in parts):
        is_ours = _has_our_labels(table, job.columns)
        if is_ours:
            table = _without_our_labels(table, role, ids, content, job)
        if own_id := id_column(table):
            frames.append(read_sheet(table, own_id, ids, content, job))
            continue
        item, values, own, cells = _items_and_labels(table, job, of_votes)
        refuse_rounded(item, table.name, bool(job.columns.item), notes)
        item = _spelled_like(item, ids, notes)
        columns.append(AnswerColumns(role, table.name, item, cells))
        vocabulary = Vocabulary(classes, silent, numbered, own or ())
        labels = job.kind.parse(values, vocabulary, table.name, notes)
        rows = pd.DataFrame({"item": item.array, "label": labels.array}).dropna()
        rows = job.kind.one_row_each(rows, ["item"], table.name, notes)
        rows["label"] = job.kind.spelled_like(rows["label"], classes)
        frames.append(rows.astype("str").assign(is_doubted=is_ours))
    rows = pd.concat(frames, ignore_index=True)
    rows = rows.reindex(columns=rows.columns.union(["position", "is_doubted"]))
    known = rows[["item", "label"]].dropna().drop_duplicates()
    if not known["item"].is_unique:
        twice = known["item"][known["item"].duplicated()]
        raise InputError(f"{name}: the items {quoted(twice, 3)} have two different labels")
    drawn = rows.dropna(subset="position")
    if known.empty and len(drawn):
        notes.warn(f"{name}: no label is filled in yet, so the audit changes nothing")
        return None
    labels = _among(known["label"].set_axis(pd.Index(known["item"], name=None)), ids, name, notes)
    is_doubted = rows["is_doubted"].eq(True)[rows["label"].notna()].groupby(rows["item"]).all()
    doubted = labels.index.intersection(is_doubted.index[is_doubted])
    is_audit = role == "gold" and len(drawn)
    audit = rounds_of(drawn, labels.index, ids, notes) if is_audit else []
    return Known(labels, audit, columns, doubted)


def _spelled_like(own: pd.Series, ids: Ids, notes: Notes) -> pd.Series:
    """Either side may have `12.0` for `12`."""
    if isinstance(ids, StoredIds):  # only those that could match
        wholes = pd.Index(floats_among(own.cat.categories).values(), dtype="str")
        ids = wholes[ids.locate(wholes) >= 0]
    spelling = retyped([own.cat.categories, ids], notes)
    of_job = {spelling[text]: text for text in ids[ids.isin(list(spelling))]} if spelling else {}
    return respelled(respelled(own, spelling), of_job)


def _has_our_labels(table: Table, columns: Columns) -> bool:
    """In a table that crowdgain wrote, someone may have added a column for their own labels."""
    own = own_columns(table.columns)
    return bool(own) and _label_column(table, ["item"], columns) in own


def _without_our_labels(table: Table, role: str, ids: Ids, content: Content, job: Job) -> Table:
    if role == "gold":
        return checked_rows(table, ids, content, job)
    job.notes.warn(
        f"{table.name}: crowdgain wrote this table, so the scores measure agreement with that "
        f"run, and not accuracy"
    )
    return table


class _Rows(NamedTuple):
    ids: pd.Series
    labels: pd.Series
    class_names: list[str] | None  # if the labels are their numbers
    cells: pd.DataFrame  # the columns that hold the labels, as they stand


def _items_and_labels(table: Table, job: Job, of_votes: Sequence[str]) -> _Rows:
    columns = job.columns
    job.notes.used.add("truth")
    if platform := platform_of(table):
        # The truth was uploaded with the items, or else the export is an expert's own.
        found = _read_export(table, platform, job)
        column = _uploaded_truth(found.rest.columns, columns, found.ids.is_unique)
        if column is None and not columns.truth:
            question = [*found.reading.label, "label"][0]
            labels = found.votes["label"]
            return _Rows(found.votes["item"], labels, None, labels.to_frame(question))
        if column is not None:
            labels = as_labels(job.kind.answers(found.rest.frame[column], table.place), table.name)
            return _Rows(found.ids, labels, None, found.rest.frame[[column]])
    item = id_fields(table, as_fields(columns.item), of_votes)
    uploaded = names.find(table.columns, [f"input_{name}" for name in names.ITEM] + ["hit_id"])
    if not item and (uploaded or (not table.has_header and len(table.columns) == 2)):
        item = [uploaded or table.columns[0]]
    table = with_fields(table, [*item, *as_fields(columns.truth)])
    boxes = []
    if job.kind.takes_sets:
        boxes = one_hot_columns(table.without(item).frame, any_number=True)
    if boxes and not columns.truth and not names.find(table.columns, [*names.TRUTH, "labels"]):
        column, cells = "", table.frame[boxes]
        values = one_hot_labels(cells.apply(ticked), class_names(boxes))
    else:
        column = _label_column(table, item, columns)
        values = table.frame[column]
        cells = values.to_frame(table.series_name or column)
    labels = job.blanks_as_none(
        as_labels(job.kind.answers(values, table.place), table.name), True, table.name
    )
    return _Rows(job.ids(table, item), labels, table.class_names.get(column), cells)


def _read_export(table: Table, platform: str, job: Job) -> VoteTable:
    """The flags are about the votes, and count here only if this file has their fields too."""
    own = Job(replace(job.data, readings=()), Notes())
    flags = Reading.given_in(job.data)
    given = Reading(platform, item=flags.item, label=flags.label)
    missing = Layout([table], given, own).missing
    return read_group([table], given.without(missing), own)[0]


def _uploaded_truth(inputs: list[str], columns: Columns, one_answer_each: bool) -> str | None:
    if columns.truth:
        return names.find(
            inputs,
            [
                re.sub(r"^input_", "", names.plain(columns.truth)),
                names.plain(columns.truth).replace("golden_", "gold_"),
            ],
        )
    usual = [name for name in names.TRUTH if name not in ("label", "class") or not one_answer_each]
    marked = [column for column in inputs if re.search(r"^gold_|_gold$", column)]
    return names.find(inputs, usual) or (marked[0] if len(marked) == 1 else None)


def _among(known: pd.Series, ids: Ids, name: str, notes: Notes) -> pd.Series:
    if known.empty:
        raise InputError(f"{name}: every label in it is blank")
    inside = locate(known.index, ids) >= 0
    if not inside.any():
        raise InputError(
            f"{name}: none of its labelled items, such as {quoted(known.index[:3])}, is among the "
            f"items, such as {quoted(first_of(ids, 3))}"
        )
    if not inside.all():
        notes.warn(
            f"{name}: {(~inside).sum():,} labels are for items without votes or features, "
            f"and are not used"
        )
    return known[inside].astype("category")


def _label_column(table: Table, item: Sequence[str], columns: Columns) -> str:
    if columns.truth:
        return names.given(table.columns, columns.truth, table.name)
    others = [column for column in table.columns if column not in item]
    usual = [name for truth in names.TRUTH for name in (truth, f"input_{truth}")]
    column = names.find(others, [*usual, *names.LABEL, "labels"]) or (
        others[0] if len(others) == 1 else None
    )
    if column is None:
        raise InputError(
            f"{table.name}: no label column among {quoted(table.columns, 20)}; name it with "
            f"--truth-column"
        )
    return column
