"""Label matrices that are no table: sparse ones, and those of items by sources by classes."""

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import AnswerCells
from crowdgain.tasks.ingest.tables import Table, cells


def read(table: Table, reading: Reading, context: Context) -> AnswerCells:
    if table.matrix.ndim == 3:
        return _by_class(table, context)
    entries = table.matrix.tocsr().tocoo()  # in the order of the rows, with any stored zeros
    if not (entries.data == 0).any():
        advice = "if 0 is a class, give the dense array, or build it from the votes' entries"
        context.notes.warn(f"{table.name}: the sparse matrix stores no 0; {advice}")
    has_blanks = bool(entries.nnz < np.prod(entries.shape))
    return AnswerCells(entries.row, pd.Series(entries.col), pd.Series(entries.data), has_blanks)


def _by_class(table: Table, context: Context) -> AnswerCells:
    """A vote is a 1 for each of its classes, or probabilities. All -1 or NaN is no vote."""
    array, takes_sets = table.matrix, context.kind.takes_sets
    classes = context.data.classes or list(map(str, range(array.shape[2])))
    if len(classes) != array.shape[2] or array.dtype.kind not in "biuf":
        raise table.error(f"expected numbers for {len(classes)} classes, not {array.shape}")
    abstains = ((array == -1) | np.isnan(array)).all(2) | ((array == 0).all(2) & (not takes_sets))
    rows, sources = np.nonzero(~abstains)
    values = table.expand(pd.DataFrame(array[rows, sources], rows, classes))
    are_ticks = values.frame.isin([0, 1]).all(axis=1)
    if not (are_ticks.all() or takes_sets):
        forecasts = values.with_frame(values.frame.add_prefix("p_"))
        return AnswerCells(rows, pd.Series(sources), pd.Series(None, rows, "str"), None, forecasts)
    values.refuse(~are_ticks, "expected 0 or 1 for each class, or -1 for all if there is no vote")
    return AnswerCells(rows, pd.Series(sources), cells.ticked_classes(values.frame, classes))
