"""Posterior labels, and the table that users get."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

FORMAT_VERSION = 1
_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True)
class Labels:
    ids: pd.Index
    classes: list[str]
    posterior: NDArray[np.float32]
    n_votes: NDArray[np.int64]

    @property
    def chosen(self) -> NDArray[np.int64]:
        """Each item's likeliest class; the first, in a tie."""
        return self.posterior.argmax(1)

    def frame(self) -> pd.DataFrame:
        """A row an item and a column a class, in double precision so that rows sum to 1."""
        values = self.posterior.astype(np.float64)
        values /= values.sum(1, keepdims=True)
        return pd.DataFrame(values, self.ids.rename("item"), self.classes, copy=False)

    def tables(self) -> Iterator[pa.Table]:
        """`item`, `label`, `confidence`, `n_votes` and `p_<class>`, in pieces of bounded size."""
        size, names = max(1, _CELLS_AT_ONCE // len(self.classes)), pa.array(self.classes)
        for start in range(0, len(self.ids), size):
            span = slice(start, start + size)
            p = self.posterior[span]
            columns = {
                "item": pa.array(self.ids[span].array).cast(pa.string()),
                "label": names.take(p.argmax(1)),
                "confidence": p.max(1),
                "n_votes": self.n_votes[span],
                **{
                    f"p_{name}": column
                    for name, column in zip(self.classes, p.T.copy(), strict=True)
                },
            }
            yield pa.table(columns, metadata={"crowdgain_format_version": str(FORMAT_VERSION)})
