"""Values with a row for each item, in forms that take no memory for each item.

Like a tensor, each gives some items' rows as `column[items]`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from crowdgain.models.store import StoredRows


class StoredColumn(StoredRows):
    """Its pieces are arrays, and lie beside the stored blocks of votes."""

    def __getitem__(self, items: Tensor) -> Tensor:
        pieces, order = self.pick(lambda piece, rows: piece[rows], items.numpy())
        return torch.from_numpy(np.concatenate(pieces)[order])


@dataclass(frozen=True)
class SparseColumn:
    """Only some items have a value of their own, as only some have a gold label."""

    n_items: int
    rows: Tensor  # those items, in rising order
    values: Tensor
    usual: float = -1  # the value of all the others

    @classmethod
    def of(cls, dense: Tensor) -> Self:
        """From labels that are -1 where they are not known."""
        rows = (dense.reshape(len(dense), -1)[:, 0] >= 0).nonzero()[:, 0]
        return cls(len(dense), rows, dense[rows])

    @classmethod
    def mask(cls, n_items: int, rows: Tensor | None = None) -> Self:
        """True in these rows, or nowhere."""
        rows = torch.zeros(0, dtype=torch.int64) if rows is None else rows.sort().values
        return cls(n_items, rows, torch.ones(len(rows), dtype=torch.bool), usual=False)

    def __getitem__(self, items: Tensor | slice) -> Tensor:
        return (self.span(items) if isinstance(items, slice) else self.take(items)).dense()

    def dense(self) -> Tensor:
        usual = self.values.new_full((self.n_items, *self.values.shape[1:]), self.usual)
        return usual.index_copy_(0, self.rows, self.values)

    def span(self, items: slice) -> Self:
        """Of consecutive items, which are renumbered from 0."""
        start, stop, _ = items.indices(self.n_items)
        own = slice(*torch.searchsorted(self.rows, torch.tensor([start, stop])).tolist())
        rows = self.rows[own] - start
        return replace(self, n_items=stop - start, rows=rows, values=self.values[own].clone())

    def take(self, items: Tensor) -> Self:
        """Of these items, which are renumbered from 0."""
        if not len(self.rows):
            return replace(self, n_items=len(items))
        place = torch.searchsorted(self.rows, items).clamp_max(len(self.rows) - 1)
        has_own = self.rows[place] == items
        rows = has_own.nonzero()[:, 0]
        return replace(self, n_items=len(items), rows=rows, values=self.values[place[has_own]])

    def without(self, items: Tensor) -> Self:
        """With the usual value for these items."""
        is_kept = ~torch.isin(self.rows, items)
        return replace(self, rows=self.rows[is_kept], values=self.values[is_kept])


Column = Tensor | StoredColumn | SparseColumn
