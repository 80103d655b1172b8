"""Numbers, categories and precomputed embeddings. Each block's rows have about unit length."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.errors import InputError
from crowdgain.tasks.reading.cells import as_labels, as_numbers, decimal_mark, is_nested, positions
from crowdgain.tasks.reading.table import Table

Dense = NDArray[np.float32]
Encoded = list[Dense | sparse.csr_array]
_MOST_CATEGORIES = 5000


def _refuse(table: Table, column: str, bad: Any, cause: str) -> None:
    if bad.any():
        at = int(bad.argmax())
        value = table.frame[column].iloc[at]
        raise InputError(
            f"{table.place(table.frame.index[at])}: {value!s:.40} in column {column!r} {cause}"
        )


def numbers_of(table: Table, decimals: dict[str, str]) -> NDArray[np.float64]:
    """The given columns as columns x rows, with NaN where a cell is missing."""
    result = np.empty((len(decimals), len(table)))
    for i, (column, decimal) in enumerate(decimals.items()):
        values = table.frame[column]
        result[i], wrong = as_numbers(values, decimal)
        if wrong.any():  # a later file may be written with the other mark
            result[i], wrong = as_numbers(values, decimal_mark(values.astype("str")) or decimal)
        _refuse(
            table,
            column,
            wrong,
            "is not a number; fix it, or list the column under columns.categorical",
        )
        _refuse(
            table,
            column,
            np.isinf(result[i]),
            "is infinite; blank it, or pass --ignore with the column",
        )
    return result


def vectors_of(table: Table, column: str, width: int | None) -> Dense:
    """A column of lists as rows x width, with NaN where a cell is missing."""
    values = table.frame[column]
    try:
        cells = (
            values.array if isinstance(values.dtype, pd.ArrowDtype) else list(map(_vector, values))
        )
        lists = pa.array(cells)
        lengths = (
            pc.list_value_length(lists).fill_null(0).to_numpy()
            if lists.null_count < len(lists)
            else np.zeros(len(lists), int)
        )
        flat = (
            pc.list_flatten(lists).to_numpy(zero_copy_only=False) if lengths.any() else np.zeros(0)
        )
    except (ValueError, TypeError, RecursionError, pa.ArrowException) as error:
        raise InputError(
            f"{table.name}: column {column!r} is not all lists of numbers: {error}"
        ) from error
    width = width or int(lengths[(lengths > 0).argmax()])
    _refuse(table, column, (lengths > 0) & (lengths != width), f"does not have {width} numbers")
    result = np.full((len(table), width), np.nan, np.float32)
    result[lengths > 0] = flat.reshape(-1, width or 1)
    _refuse(
        table, column, np.isinf(result).any(1), "holds an infinite number; fix it or drop the row"
    )
    return result


def _vector(cell: Any) -> Dense | None:
    if isinstance(cell, str) and cell.strip():
        cell = json.loads(cell) if "," in cell else cell.strip(" []").split()  # or as NumPy prints
    if not is_nested(cell):
        return None
    vector = np.asarray(cell, np.float32)
    if vector.ndim != 1:
        raise ValueError("lists inside lists")
    return vector


def _mean(values: NDArray[Any], axis: int) -> NDArray[np.float64]:
    present = ~np.isnan(values)
    return np.where(present, values, 0).sum(axis, dtype=np.float64) / present.sum(axis).clip(1)


@dataclass(frozen=True)
class Numbers:
    """Standardised, with outliers clipped, and a flag for each column that had missing cells."""

    columns: list[str]
    decimals: list[str]
    mean: NDArray[np.float64]
    scale: NDArray[np.float64]
    flagged: NDArray[np.int64]

    @classmethod
    def fit(cls, sample: Table, decimals: dict[str, str]) -> Numbers:
        values = numbers_of(sample, decimals)
        mean = _mean(values, 1)
        scale = np.sqrt(_mean((values - mean[:, None]) ** 2, 1))
        scale = np.where(scale > 1e-12 * np.abs(mean), scale, 1.0)
        return cls(
            list(decimals),
            list(decimals.values()),
            mean,
            scale,
            np.flatnonzero(np.isnan(values).any(1)),
        )

    def transform(self, table: Table) -> Encoded:
        values = numbers_of(table, dict(zip(self.columns, self.decimals, strict=True)))
        values -= self.mean[:, None]
        values /= self.scale[:, None]
        scores = values.clip(-4, 4, out=values).astype(np.float32)
        missing = np.isnan(scores)
        scores[missing] = 0
        return [np.vstack([scores, missing[self.flagged]]).T / np.float32(len(self.columns) ** 0.5)]


@dataclass(frozen=True)
class Vectors:
    """Centred and scaled as a whole, which keeps an embedding's geometry."""

    columns: list[str]
    mean: NDArray[np.float64]
    scale: float

    @classmethod
    def of(cls, column: str, values: Dense) -> Vectors:
        mean = _mean(values, 0)
        return cls([column], mean, float(np.sqrt(_mean((values - mean) ** 2, 0).sum())) or 1.0)

    def scaled(self, values: Dense) -> Dense:
        result = (values - self.mean.astype(np.float32)) / np.float32(self.scale)
        result[np.isnan(result)] = 0
        return result

    def transform(self, table: Table) -> Encoded:
        return [self.scaled(vectors_of(table, self.columns[0], len(self.mean)))]


@dataclass(frozen=True)
class Categories:
    """One-hot, with one more column for blank, rare and unseen values."""

    columns: list[str]
    values: list[str]

    @classmethod
    def fit(cls, sample: Table, column: str) -> Categories:
        counts = as_labels(sample.frame[column], sample.name).value_counts()
        ranked = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
        return cls([column], [value for value, _ in ranked[:_MOST_CATEGORIES]])

    def transform(self, table: Table) -> Encoded:
        values = as_labels(table.frame[self.columns[0]], table.name)
        n, where = len(table), positions(values, pd.Index(self.values, dtype="str")) + 1
        cells = np.full(n, 0.7, np.float32), where, np.arange(n + 1)
        return [sparse.csr_array(cells, shape=(n, len(self.values) + 1))]
