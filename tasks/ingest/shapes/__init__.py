"""Carry a reading out on some rows. Each shape is a way in which a table can hold votes."""

import json

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes import flat, forecasts, matrix, nested
from crowdgain.tasks.ingest.shapes.ballots import UNNAMED, AnswerCells, VoteTable
from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, names, nesting, set_text
from crowdgain.tasks.ingest.tables.types import Types, value_type

_SHAPES = {"wide": flat.wide, "pairs": flat.pairs, "counts": flat.counts, "nested": nested.read}


def carry_out(
    table: Table, reading: Reading, context: Context, export: Export | None, n_before: int = 0
) -> VoteTable:
    """`n_before` rows are in earlier files, for numbering items or workers that have no ids."""
    wanted = [*reading.item, *reading.label, *reading.sources, *context.data.columns.features]
    shape = _SHAPES.get(str(reading.format), flat.long) if table.matrix is None else matrix.read
    # Files of one worker each match row by row. In other shapes the rows are numbered on.
    table = fields.with_fields(table, [f for f in wanted if f != fields.ROW or shape is flat.long])
    if reading.is_survey:
        found, table = flat.by_worker(table, reading, export, n_before)
    else:
        found = shape(table, reading, context)
    is_long = shape is flat.long and not reading.is_survey
    is_free_text = bool(export and export.platform.is_free_text)
    answers = found.answers.reset_index(drop=True)
    # An object stays text where it may be what a model wrote.
    has_objects = is_long and not export and isinstance(nesting.first_cell(answers), dict)
    if (is_free_text or has_objects) and not context.kind.takes_sets:
        answers = answers.map(lambda c: json.dumps(c, default=str) if cells.is_nested(c) else c)
    else:
        lines = table.frame.index
        answers = context.kind.answers(answers, lambda n: table.place(lines[found.rows[n]]))
    labels = cells.as_labels(answers, table.name)
    workers = _workers(found, table, labels, bool(export), context)
    if not is_free_text and shape is not nested.read:
        labels = blanks_as_none(labels, workers.notna(), table.name, context)
    columns = {"row": found.rows, "worker": workers, "label": labels.array}
    if context.data.is_plain:
        columns["occasion"] = table.frame["occasion"].to_numpy()
    votes, order = pd.DataFrame(columns, copy=False), list[str]()
    if found.forecasts:
        votes, order = forecasts.soft_votes(found.forecasts, votes, bool(reading.label), context)
    item = ("item",) if reading.is_survey else reading.item
    used = [*item, *reading.fields, str(found.answers.name), *(export.questions if export else ())]
    used += filter(names.is_total, table.columns if shape is flat.counts else ())
    taken = table.frame.filter(list(dict.fromkeys(used)))
    worker_type = "text" if found.workers is None else value_type(found.workers)
    return VoteTable(
        reading,
        votes.dropna(subset="worker") if votes["worker"].hasnans else votes,
        ids.item_ids(table, item, bool(context.data.columns.item), context.notes, n_before),
        (table.load(export.inputs) if export and is_long else table).without(taken),
        taken,
        Types(ids.id_type(table, item), worker_type, value_type(answers)),
        found.has_blanks,
        next(filter(None, map(table.class_names.get, [*reading.label, *reading.sources])), []),
        order,
        (workers.codes if reading.worker else found.rows) if is_long else None,
        table.frame.filter(export.content) if export else None,
    )


def _workers(
    found: AnswerCells, table: Table, labels: pd.Series, is_export: bool, context: Context
) -> pd.Categorical:
    """They are missing where there is no answer either. In an export they may be unknown."""
    if found.workers is None:
        codes = np.where(labels.isna() & is_export, -1, 0)
        return pd.Categorical.from_codes(codes, pd.Index([UNNAMED], dtype="str"))
    workers = cells.as_text(found.workers, table.name)
    workers = workers.array.map(dict(ids.as_ids(workers.cat.categories.to_series(), "").items()))
    is_unknown = workers.isna() & (labels.notna().to_numpy() | bool(found.forecasts))
    if is_unknown.any():
        place = table.place(table.frame.index[found.rows[is_unknown.argmax()]])
        if not is_export:
            raise InputError(f"{place}: the worker in column {found.workers.name!r} is blank")
        cause = f"{is_unknown.sum():,} answers have a blank annotator"
        context.notes.warn(f"{table.name}: {cause}, and count as the votes of unknown workers")
        workers = pd.Series(workers).astype("str").mask(is_unknown, f"unknown {UNNAMED}")
    return pd.Categorical(workers)


def blanks_as_none(labels: pd.Series, answered: object, where: str, context: Context) -> pd.Series:
    """Someone who answered and ticked nothing has voted for the empty set."""
    if not context.kind.takes_sets or "" in (context.data.read.abstain or []):
        return labels
    if n_empty := (is_empty := labels.isna().to_numpy() & answered).sum():
        advice = 'if they are no answers at all, pass --abstain ""'
        context.notes.say(f"{where}: {n_empty:,} blank answers say that no class applies; {advice}")
    return labels.astype("str").mask(is_empty, set_text.NONE).astype("category")
