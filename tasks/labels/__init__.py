"""Posterior labels, and the table that users get. Other kinds of label extend `Labels`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.threads import in_threads

FORMAT_VERSION = 1
R = TypeVar("R")
_CELLS_AT_ONCE = 2**22


class AllLabels(ABC):
    """A job's labels in input order, which are reached a bounded piece at a time."""

    classes: list[str]

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def n_pieces(self) -> int: ...

    @abstractmethod
    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        """Like `map`, with each piece as `Labels` first. It may run in another process."""

    @abstractmethod
    def in_memory(self) -> Labels: ...

    def tables(self) -> Iterator[pa.Table]:
        return self.each(lambda piece: piece.table())

    def favoured_sizes(self) -> NDArray[np.int64]:
        return np.asarray(np.sum(list(self.each(lambda piece: piece.n_favoured())), 0))


def piece_size(n_classes: int) -> int:
    return max(1, _CELLS_AT_ONCE // max(n_classes, 16))


@dataclass(frozen=True)
class Labels(AllLabels):
    """One class an item. It need not be the likeliest, where that would lose a class."""

    ids: pd.Index
    classes: list[str]
    posterior: NDArray[np.float32]
    decided: NDArray[Any]  # the labels, as `Fit.predict` gives them
    n_votes: NDArray[np.int64]
    scale: list[float] | None = None
    compared: ClassVar[tuple[str, ...]] = ("label",)  # the columns that `differ` reads

    def __len__(self) -> int:
        return len(self.posterior)

    def __sizeof__(self) -> int:
        """Dask goes by this, to move pieces to disk."""
        return int(
            self.ids.nbytes + self.posterior.nbytes + self.decided.nbytes + self.n_votes.nbytes
        )

    @property
    def n_pieces(self) -> int:
        return math.ceil(len(self) / piece_size(len(self.classes)))

    def each(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        size = piece_size(len(self.classes))

        def piece(start: int) -> Labels:
            rows = slice(start, start + size)
            return replace(
                self,
                ids=self.ids[rows],
                posterior=self.posterior[rows],
                decided=self.decided[rows],
                n_votes=self.n_votes[rows],
            )

        return in_threads(function, list(map(piece, range(0, len(self), size))), *arguments)

    def of_block(self, posterior: Any, decided: Any, n_votes: Any) -> Labels:
        """Labels of this type for other items, whose ids are not needed. Tensors will do."""
        return replace(
            self,
            posterior=np.asarray(posterior),
            decided=np.asarray(decided),
            n_votes=np.asarray(n_votes, np.int64),
        )

    def in_memory(self) -> Labels:
        return self

    @staticmethod
    def likeliest(posterior: NDArray[Any]) -> NDArray[Any]:
        """For `decided`, where only the posterior is at hand."""
        return np.asarray(posterior.argmax(1))

    def columns(self) -> dict[str, Any]:
        """Those that every table of labels starts with."""
        return {
            "item": pa.array(self.ids.array).cast(pa.string()),
            "label": self.label(),
            "confidence": self.confidence(),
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

    def chosen(self, names: NDArray[Any]) -> Any:
        """Each item's label, with these `names` for the classes."""
        return names[self.decided]

    def n_favoured(self) -> NDArray[np.int64]:
        """How many labels each class has although another is likelier."""
        is_favoured = self.confidence() < self.posterior.max(1)
        return np.bincount(self.decided[is_favoured], minlength=len(self.classes))

    def guess(self, favoured_shares: NDArray[Any]) -> Any:
        """The confidence that each label would have if it were pure guesswork.

        For a favoured class that is its share, or its labels would have no weight at all.
        `favoured_shares` is 1 for the other classes.
        """
        return np.minimum(1 / len(self.classes), favoured_shares, dtype=np.float32)[self.decided]

    def differ(self, rows: NDArray[np.int64], before: pd.DataFrame) -> NDArray[np.bool_]:
        """A mask of these rows whose label is not that in an earlier table of labels."""
        return self.decided[rows] != pd.Index(self.classes).get_indexer(before["label"])

    def label(self) -> pa.Array:
        return pa.array(self.classes).take(self.decided)

    def confidence(self) -> NDArray[np.float32]:
        return np.take_along_axis(self.posterior, self.decided[:, None], 1)[:, 0]

    def doubt(self) -> NDArray[np.float32]:
        """How open each label still is."""
        second, first = np.partition(self.posterior, -2, axis=1)[:, -2:].T
        return np.asarray(1 - first + second)

    def priority(self) -> NDArray[np.float32]:
        """Of another vote. A close call with few votes is easy to settle; one that many left open
        is just ambiguous."""
        return np.asarray(self.doubt() / np.sqrt(1 + self.n_votes), np.float32)
