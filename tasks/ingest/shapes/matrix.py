"""Label matrices that are no table: sparse ones, and those of items by sources by classes."""

import numpy as np
import pandas as pd

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import Ballots
from crowdgain.tasks.ingest.tables import Table, cells


def read(table: Table, reading: Reading, context: Context) -> Ballots:
    size = " by ".join(f"{length:,}" for length in table.matrix.shape)
    if table.matrix.ndim == 3:
        return _by_class(table, f"array of items by sources by classes ({size})", context)
    entries = table.matrix.tocsr().tocoo()  # in the order of the rows, with any stored zeros
    if not (entries.data == 0).any():
        context.notes.warn(
            f"{table.name}: the sparse matrix stores no 0. If 0 is a class, its votes were lost "
            "when the matrix was made; give the dense array, or build it from the votes' entries"
        )
    shape = f"sparse matrix ({size}), in which each stored entry is a vote"
    has_blanks = bool(entries.nnz < np.prod(entries.shape))
    sources, labels = pd.Series(entries.col), pd.Series(entries.data)
    return Ballots(shape, entries.row, sources, labels, {}, has_blanks)


def _by_class(table: Table, shape: str, context: Context) -> Ballots:
    """A vote is a 1 for each of its classes, or probabilities. All -1 or NaN is no vote."""
    array, takes_sets = table.matrix, context.kind.takes_sets
    classes = context.data.classes or list(map(str, range(array.shape[2])))
    if len(classes) != array.shape[2] or array.dtype.kind not in "biuf":
        raise table.error(
            f"expected numbers for {len(classes)} classes, not {array.dtype} in an {shape}"
        )
    abstains = ((array == -1) | np.isnan(array)).all(2) | ((array == 0).all(2) & (not takes_sets))
    rows, sources = np.nonzero(~abstains)
    values = table.expand(pd.DataFrame(array[rows, sources], rows, classes))
    are_ticks = values.frame.isin([0, 1]).all(axis=1)
    is_wrong = ~are_ticks if takes_sets else (values.frame < 0).any(axis=1)
    values.refuse(is_wrong, "expected 0 or 1 for each class, or -1 for all if there is no vote")
    forecasts = None if are_ticks.all() else values.with_frame(values.frame.add_prefix("p_"))
    answers = cells.ticked_classes(values.frame, classes)
    return Ballots(shape, rows, pd.Series(sources), answers, {}, forecasts=forecasts)
