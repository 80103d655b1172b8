"""Posterior labels, and the table that users get. Each task has a kind of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.tasks.config import Task

FORMAT_VERSION = 1
_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True)
class Labels:
    """One class an item."""

    ids: pd.Index
    classes: list[str]
    posterior: NDArray[np.float32]
    n_votes: NDArray[np.int64]
    scale: list[float] | None = None

    def columns(self, span: slice = slice(None)) -> dict[str, Any]:
        """Those that every table of labels starts with."""
        p = self.posterior[span]
        return {
            "item": pa.array(self.ids[span].array).cast(pa.string()),
            "label": self._label(p),
            "confidence": self._confidence(p),
            "n_votes": self.n_votes[span],
        }

    def tables(self) -> Iterator[pa.Table]:
        """Those columns and a `p_<class>` for each class, in pieces of bounded size."""
        size = max(1, _CELLS_AT_ONCE // len(self.classes))
        for start in range(0, len(self.ids), size):
            span = slice(start, start + size)
            by_class = zip(self.classes, self.posterior[span].T.copy(), strict=True)
            columns = self.columns(span) | {f"p_{name}": column for name, column in by_class}
            yield pa.table(columns, metadata={"crowdgain_format_version": str(FORMAT_VERSION)})

    def frame(self) -> pd.DataFrame:
        """A row an item and a column a class, in double precision so that rows sum to 1."""
        values = self.posterior.astype(np.float64)
        values /= values.sum(1, keepdims=True)
        return pd.DataFrame(values, self.ids.rename("item"), self.classes, copy=False)

    def counts(self) -> NDArray[np.int64]:
        """How many labels name each class."""
        return np.bincount(self.posterior.argmax(1), minlength=len(self.classes))

    def chosen(self, names: NDArray[Any]) -> Any:
        """Each item's likeliest class among `names`; the first, in a tie."""
        return names[self.posterior.argmax(1)]

    def guess(self) -> float:
        """The confidence of a label that is pure guesswork."""
        return 1 / len(self.classes)

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        """A mask of these rows whose label is not that in an earlier table of labels."""
        return self.posterior.argmax(1)[rows] != pd.Index(self.classes).get_indexer(before["label"])

    def _label(self, p: NDArray[np.float32]) -> pa.Array:
        return pa.array(self.classes).take(p.argmax(1))

    def _confidence(self, p: NDArray[np.float32]) -> NDArray[np.float32]:
        return p.max(1)


class Ratings(Labels):
    """A class on a scale. `score` is the expected rating, and `spread` its standard deviation."""

    def columns(self, span: slice = slice(None)) -> dict[str, Any]:
        p, values = self.posterior[span].astype(np.float64), np.array(self.scale)
        p /= p.sum(1, keepdims=True)
        score = p @ values
        spread = np.sqrt((p * (values - score[:, None]) ** 2).sum(1))
        return super().columns(span) | {"score": score, "spread": spread}

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        """On a fine scale the likeliest rating moves at a touch, so the score must move too."""
        now, changed = self.columns(), super().differ(rows, before)
        if "score" not in before:
            return changed
        return changed & (
            abs(now["score"][rows] - before["score"].to_numpy()) > now["spread"][rows] / 2
        )


class Sets(Labels):
    """Each class that is likelier than not. The confidence is that the whole set is right."""

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.posterior, self.ids.rename("item"), self.classes, np.float64)

    def counts(self) -> NDArray[np.int64]:
        return np.asarray((self.posterior > 0.5).sum(0))

    def chosen(self, names: NDArray[Any]) -> Any:
        return [names[row].tolist() for row in self.posterior > 0.5]

    def guess(self) -> float:
        return float(0.5 ** len(self.classes))

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        now = self.chosen(np.array(self.classes, object))
        pairs = zip(rows, before["label"], strict=True)
        return np.array([set(now[row]) != set(np.atleast_1d(was)) for row, was in pairs], bool)

    def _label(self, p: NDArray[np.float32]) -> pa.Array:
        starts = np.append(0, (p > 0.5).sum(1).cumsum()).astype(np.int32)
        return pa.ListArray.from_arrays(starts, pa.array(self.classes).take(np.nonzero(p > 0.5)[1]))

    def _confidence(self, p: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.asarray(np.maximum(p, 1 - p).prod(1))


LABELS: dict[Task, type[Labels]] = {"single": Labels, "ordinal": Ratings, "multilabel": Sets}
