"""Posterior labels, and the table that users get. Each task has a kind of its own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.threads import in_threads
from crowdgain.tasks.config import Task

FORMAT_VERSION = 1
R = TypeVar("R")
_CELLS_AT_ONCE = 2**22


class AllLabels(ABC):
    """A job's labels in input order, which are reached a bounded piece at a time."""

    ids: pd.Index
    classes: list[str]

    @property
    def edges(self) -> list[int]:
        """Piece i has the items from edges[i] up to edges[i + 1]."""
        return [*range(0, len(self.ids), piece_size(len(self.classes))), len(self.ids)]

    @abstractmethod
    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        """Like `map`, with each piece as `Labels` first. It may run in another process."""

    @abstractmethod
    def in_memory(self) -> Labels: ...

    def tables(self) -> Iterator[pa.Table]:
        return self.each(Labels.table)

    def class_sizes(self) -> NDArray[np.int64]:
        return np.asarray(np.sum(list(self.each(lambda piece: piece.counts())), 0))

    def n_changed(self, rows: NDArray[np.int64], before: pd.DataFrame) -> int:
        """How many of these rows have another label than in `before`, which has a row for each."""
        order = rows.argsort(kind="stable")
        own = np.split(order, np.searchsorted(rows[order], self.edges[1:-1]))
        places = [rows[each] - start for each, start in zip(own, self.edges, strict=False)]
        earlier = [before.take(each).reset_index(drop=True) for each in own]
        return sum(self.each(lambda piece, *was: int(piece.differ(*was).sum()), places, earlier))


def piece_size(n_classes: int) -> int:
    return max(1, _CELLS_AT_ONCE // max(n_classes, 16))


@dataclass(frozen=True)
class Labels(AllLabels):
    """One class an item."""

    ids: pd.Index
    classes: list[str]
    posterior: NDArray[np.float32]
    n_votes: NDArray[np.int64]
    scale: list[float] | None = None

    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        pieces = [
            replace(
                self, ids=self.ids[a:b], posterior=self.posterior[a:b], n_votes=self.n_votes[a:b]
            )
            for a, b in pairwise(self.edges)
        ]
        return in_threads(function, pieces, *arguments)

    def in_memory(self) -> Labels:
        return self

    def columns(self) -> dict[str, Any]:
        """Those that every table of labels starts with."""
        return {
            "item": pa.array(self.ids.array).cast(pa.string()),
            "label": self._label(self.posterior),
            "confidence": self._confidence(self.posterior),
            "n_votes": self.n_votes,
        }

    def table(self) -> pa.Table:
        """Those columns and a `p_<class>` for each class."""
        by_class = zip(self.classes, self.posterior.T.copy(), strict=True)
        columns = self.columns() | {f"p_{name}": column for name, column in by_class}
        return pa.table(columns, metadata={"crowdgain_format_version": str(FORMAT_VERSION)})

    def frame(self) -> pd.DataFrame:
        """A row an item and a column a class, in double precision so that rows sum to 1."""
        values = self.posterior.astype(np.float64)
        values /= values @ np.ones((len(self.classes), 1))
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

    def columns(self) -> dict[str, Any]:
        p, values = self.posterior.astype(np.float64), np.array(self.scale)
        p /= p.sum(1, keepdims=True)
        score = p @ values
        spread = np.sqrt((p * (values - score[:, None]) ** 2).sum(1))
        return super().columns() | {"score": score, "spread": spread}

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
