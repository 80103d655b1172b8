"""Numbers, categories and precomputed embeddings. Each block's rows have about unit length."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.tasks.ingest.items.numbers import numbers_of, vectors_of
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.cells import as_labels, positions

Dense = NDArray[np.float32]
Pieces = list[Dense | sparse.csr_array]  # of the matrix of features, each with a row an item
_MAX_CATEGORIES = 5000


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
        flagged = np.flatnonzero(np.isnan(values).any(1))
        return cls(list(decimals), list(decimals.values()), mean, scale, flagged)

    def transform(self, table: Table) -> Pieces:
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

    def transform(self, table: Table) -> Pieces:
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
        return cls([column], [value for value, _ in ranked[:_MAX_CATEGORIES]])

    def transform(self, table: Table) -> Pieces:
        values = as_labels(table.frame[self.columns[0]], table.name)
        n = len(table)
        column = positions(values, pd.Index(self.values, dtype="str")) + 1
        cells = np.full(n, 0.7, np.float32), column, np.arange(n + 1)
        return [sparse.csr_array(cells, shape=(n, len(self.values) + 1))]
