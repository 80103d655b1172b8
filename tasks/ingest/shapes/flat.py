"""The shapes whose cells each hold one value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import AnswerCells
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, nesting
from crowdgain.tasks.ingest.tables.column import columns_of
from crowdgain.tasks.notes import quoted


def long(table: Table, reading: Reading, context: Context) -> AnswerCells:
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
        if any(column.counts and not column.is_tick_box for column in columns_of(sources)):
            advice = "if it names a column for each worker, pass --format wide"
            raise table.error(f"beside a worker column, --sources must name tick boxes; {advice}")
        answers = cells.ticked_classes(sources)
    named = fields.cells_for(table, reading.worker)
    workers = ids.ids_in(table, reading.worker) if reading.worker[1:] else named.squeeze(axis=1)
    return AnswerCells(
        np.arange(len(table)), workers if named.size else None, answers, None, forecasts
    )


def _melt(table: Table, columns: Sequence[str]) -> tuple[pd.Index, pd.Series]:
    """Those of the columns that this file has, and their cells, one column after the other."""
    frame = table.frame.filter(columns)
    if not frame.shape[1]:
        raise table.error(f"it has none of the columns {quoted(columns)}")
    if frame.dtypes.nunique() > 1 and not all(kind.kind in "iuf" for kind in frame.dtypes):
        frame = frame.astype(object)
    melted = pd.concat((column for _, column in frame.items()), ignore_index=True)
    are_numbered = table.is_array and frame.columns.str.isdecimal().all()
    return frame.columns.astype(int if are_numbered else "str"), melted.rename(quoted(frame, 3))


def wide(table: Table, reading: Reading, context: Context) -> AnswerCells:
    sources, answers = _melt(table, reading.sources)
    rows, columns = np.nonzero(~cells.is_blank(answers).reshape(len(sources), -1).T)
    workers = pd.Series(pd.Categorical.from_codes(columns, sources))
    has_blanks = len(rows) < len(answers) and table.class_names.keys().isdisjoint(sources)
    return AnswerCells(rows, workers, answers.take(columns * len(table) + rows), has_blanks)


def by_worker(
    table: Table, reading: Reading, export: Export | None, n_before: int
) -> tuple[AnswerCells, Table]:
    """Also a table of the items. In a platform's survey, -1 is an answer like any other."""
    items, answers = _melt(table, reading.sources)
    filled = np.flatnonzero(~cells.is_blank(answers))
    workers = ids.required_ids(table, reading.worker, "worker", n_before)
    workers = workers.astype(int if ids.id_type(table, reading.worker) == "integer" else "str")
    frame = pd.DataFrame({"item": items})
    if export and any(export.wording.values()):
        frame["text"] = frame["item"].map(export.wording)
    columns, rows = np.divmod(filled, len(table))
    has_blanks = None if export else len(filled) < len(answers)
    return AnswerCells(columns, workers.take(rows), answers.take(filled), has_blanks), Table(
        table.name, frame
    )


def pairs(table: Table, reading: Reading, context: Context) -> AnswerCells:
    """One of several files may have only some of the pairs."""
    if table.frame.filter(reading.label).empty:
        raise table.error(f"it has none of the columns {quoted(reading.label)}")
    workers, answers = (
        pd.Series(
            table.frame.reindex(columns=own).to_numpy(object).ravel(), None, object, quoted(own)
        )
        for own in (reading.worker, reading.label)
    )
    return AnswerCells(np.arange(len(table)).repeat(len(reading.label)), workers, answers)


def counts(table: Table, reading: Reading, context: Context) -> AnswerCells:
    """The votes for each class are counted in the `sources`, or in an object in the `label`."""
    if context.kind.takes_sets:
        raise table.error("the task multilabel needs each worker's own set of classes")
    frame = table.frame.filter(reading.label or reading.sources)
    if reading.label and frame.size:
        frame = pd.DataFrame(map(nesting.object_of, frame.iloc[:, 0]), frame.index).rename(
            columns=str
        )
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
    return AnswerCells(
        rows, None, pd.Series(pd.Categorical(cells.box_classes(list(frame)))[labels])
    )
