"""Feature columns as numbers and vectors. A cell that is neither is refused, with its place."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.cells import as_numbers, decimal_mark, is_nested

_VECTOR = pd.ArrowDtype(pa.list_(pa.float32()))
_NO_VECTOR = (ValueError, TypeError, RecursionError, pa.ArrowException)


def numbers_of(table: Table, decimals: dict[str, str]) -> NDArray[np.float64]:
    """The given columns as columns x rows, with NaN where a cell is missing."""
    result = np.empty((len(decimals), len(table)))
    for i, (column, decimal) in enumerate(decimals.items()):
        values = table.frame[column]
        result[i], is_wrong = as_numbers(values, decimal)
        if is_wrong.any():  # a later file may be written with the other mark
            result[i], is_wrong = as_numbers(values, decimal_mark(values.astype("str")) or decimal)
        advice = "fix it, or list the column under columns.categorical"
        table.refuse(is_wrong, f"is not a number; {advice}", column)
        table.refuse(np.isinf(result[i]), "is infinite; blank it, or --ignore the column", column)
    return result


def vectors_of(table: Table, column: str, width: int | None) -> NDArray[np.float32]:
    """A column of lists as rows x width, with NaN where a cell is missing."""
    values = table.frame[column]
    try:
        if not isinstance(values.dtype, pd.ArrowDtype):
            values = pd.Series(list(map(_vector, values)), dtype=_VECTOR)
        lengths = values.list.len().to_numpy(int, na_value=0)
        flat = np.asarray(pa.chunked_array(pa.array(values)).combine_chunks().flatten(), np.float32)
    except _NO_VECTOR as error:
        raise table.error(f"column {column!r} is not all lists of numbers: {error}") from error
    width = width or int(lengths[(lengths > 0).argmax()])
    table.refuse((lengths > 0) & (lengths != width), f"does not have {width} numbers", column)
    result = np.full((len(table), width), np.nan, np.float32)
    result[lengths > 0] = flat.reshape(-1, width or 1)
    is_infinite = np.isinf(result).any(1)
    table.refuse(is_infinite, "holds an infinite number; fix it or drop the row", column)
    return result


def is_vector(cell: Any) -> bool:
    with suppress(*_NO_VECTOR):
        return np.ndim(_vector(cell)) == 1
    return False


def _vector(cell: Any) -> Any:
    if isinstance(cell, str) and cell.strip():
        cell = json.loads(cell) if "," in cell else cell.strip(" []").split()  # or as NumPy prints
    return np.asarray(cell, np.float32) if is_nested(cell) else None
