"""The shapes whose cells each hold one value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import Ballots
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, names, nesting
from crowdgain.tasks.ingest.tables.column import columns_of
from crowdgain.tasks.ingest.tables.types import restored
from crowdgain.tasks.notes import quoted


def long(table: Table, reading: Reading, context: Context) -> Ballots:
    """The vote is in `label`, or in `sources`, which are tick boxes or probabilities."""
    sources = fields.cells_for(table, reading.sources)
    labels = table.frame.filter(reading.label)
    if reading.label and not labels.shape[1] and "." not in reading.label[0]:
        raise table.error(f"no column {quoted(reading.label)}, as the others have")
    answers = labels.iloc[:, 0] if labels.shape[1] else pd.Series(None, labels.index, "str")
    for _, other in labels.iloc[:, 1:].items():
        answers = answers.astype(object).mask(cells.is_blank(answers), other.astype(object))
    forecasts = table.with_frame(sources) if forecast_columns(reading.sources) else None
    if reading.sources and not forecasts:
        if others := [c.name for c in columns_of(sources) if c.counts and not c.is_tick_box]:
            raise table.error(
                "--sources names a column for each worker, so it cannot go with a worker or label "
                f"column, unless its columns are tick boxes, unlike {others[0]!r}"
            )
        answers = cells.ticked_classes(sources)
    workers, who = None, "no workers, so each vote counts alike"
    if reading.worker:
        named = fields.cells_for(table, reading.worker)
        workers = ids.ids_in(table, reading.worker) if reading.worker[1:] else named.iloc[:, 0]
        who = f"worker {quoted(reading.worker)}"
    label = [*reading.label, *reading.sources]
    shape = f"long table (item {quoted(reading.item)}, {who}, label {quoted(label, 3)})"
    roles = dict.fromkeys(reading.worker, "worker") | dict.fromkeys(label, "label")
    return Ballots(shape, np.arange(len(table)), workers, answers, roles, forecasts=forecasts)


def _melt(table: Table, columns: Sequence[str]) -> tuple[list[str], pd.Series]:
    """Those of the columns that this file has, and their cells, one column after the other."""
    frame = table.frame.filter(columns)
    if not frame.shape[1]:
        raise table.error(f"it has none of the columns {quoted(columns)}")
    if frame.dtypes.nunique() > 1 and not all(kind.kind in "iuf" for kind in frame.dtypes):
        frame = frame.astype(object)
    melted = pd.concat((column for _, column in frame.items()), ignore_index=True)
    return list(frame), melted.rename(quoted(frame, 3))


def _as_names(table: Table, columns: list[str]) -> pd.Index:
    """An array's columns are known by their numbers."""
    return restored(pd.Index(columns, dtype="str"), "integer" if table.is_array else "text")


def wide(table: Table, reading: Reading, context: Context) -> Ballots:
    sources, answers = _melt(table, reading.sources)
    rows, columns = np.nonzero(~cells.is_blank(answers).reshape(len(sources), -1).T)
    item = "row number" if ids.is_numbered(reading.item) else quoted(reading.item)
    return Ballots(
        f"wide table ({len(sources):,} sources: {quoted(sources, 4)}; items by {item})",
        rows,
        pd.Series(pd.Categorical.from_codes(columns, _as_names(table, sources))),
        answers.take(columns * len(table) + rows),
        dict.fromkeys(sources, "a worker's votes"),
        len(rows) < len(answers) and table.class_names.keys().isdisjoint(sources),
    )


def by_worker(
    table: Table, reading: Reading, export: Export | None, n_before: int
) -> tuple[Ballots, Table]:
    """Also a table of the items. In a platform's survey, -1 is an answer like any other."""
    items, answers = _melt(table, reading.sources)
    filled = np.flatnonzero(~cells.is_blank(answers))
    workers = ids.required_ids(table, reading.worker, "worker", n_before)
    is_counted = ids.id_type(table, reading.worker) == "integer"
    frame = pd.DataFrame({"item": _as_names(table, items)})
    if export and any(export.wording.values()):
        frame["text"] = frame["item"].map(export.wording)
    who = "by row number" if ids.is_numbered(reading.worker) else quoted(reading.worker)
    roles = dict.fromkeys(table.columns, "about the worker") | dict.fromkeys(items, "an item")
    return Ballots(
        f"a row for each worker (worker {who}; {len(items):,} items: {quoted(items, 4)})",
        filled // len(table),
        workers.astype(int if is_counted else "str").take(filled % len(table)),
        answers.take(filled),
        roles | dict.fromkeys(reading.worker, "worker"),
        None if export else len(filled) < len(answers),
    ), Table(table.name, frame)


def pairs(table: Table, reading: Reading, context: Context) -> Ballots:
    """One of several files may have only some of the pairs."""
    listed = zip(reading.worker, reading.label, strict=True)
    present = dict(pair for pair in listed if set(pair) <= set(table.columns))
    if not present:
        raise table.error(f"it has none of the pairs of columns {quoted(reading.worker)}")
    workers, answers = (
        pd.Series(table.frame[list(own)].to_numpy(object).ravel(), dtype=object, name=quoted(own))
        for own in (present.keys(), present.values())
    )
    rows = np.arange(len(table)).repeat(len(present))
    roles = dict.fromkeys(present, "worker") | dict.fromkeys(present.values(), "label")
    shape = f"{len(present)} pairs of a worker and a label on each row"
    return Ballots(shape, rows, workers, answers, roles)


def counts(table: Table, reading: Reading, context: Context) -> Ballots:
    """The votes for each class are counted in the `sources`, or in an object in the `label`."""
    if context.kind.takes_sets:
        raise table.error("the task multilabel needs each worker's own set of classes")
    frame = table.frame.filter(reading.label or reading.sources)
    if reading.label and frame.size:
        objects = map(nesting.object_of, frame.iloc[:, 0])
        frame = pd.DataFrame(objects, frame.index).rename(columns=str)
    advice = "counts are whole numbers in a column for each class; name those with --sources"
    if not frame.size:
        raise table.error(advice)
    texts = pd.Series(frame.to_numpy(object).ravel()).astype("str")
    numbers, is_wrong = cells.as_numbers(texts, ".")
    numbers = np.nan_to_num(numbers, posinf=-1)
    table.refuse((is_wrong | (numbers < 0) | (numbers % 1 > 0)).reshape(frame.shape).any(1), advice)
    if numbers.sum() > limits.COUNTED_VOTES:
        raise table.error(f"the counts add up to over the limit of {limits.COUNTED_VOTES:,} votes")
    rows, labels = np.divmod(np.arange(frame.size).repeat(numbers.astype(int)), frame.shape[1])
    roles = dict.fromkeys(filter(names.is_total, table.columns), names.DERIVED)
    roles |= dict.fromkeys([*reading.label, *reading.sources], "a count of votes")
    answers = pd.Series(pd.Categorical(cells.box_classes(list(frame)))[labels])
    shape = f"counts of votes for each class ({quoted(frame, 4)}); each vote counts alike"
    return Ballots(shape, rows, None, answers, roles)
