"""View A: the items' features as numbers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor


@dataclass(frozen=True)
class Batch:
    """Some items' dense columns, and their sparse columns as compressed rows."""

    dense: Tensor
    columns: Tensor
    starts: Tensor
    values: Tensor


@dataclass(frozen=True)
class Features:
    """Dense and sparse columns. The dense ones may stay on disk and are then read by the batch."""

    dense: NDArray[np.float32] | Path  # or an .npy file
    sparse: sparse.csr_array
    rows: NDArray[np.int64]  # each item's row in both, or -1 for an item without features
    n_curved: int = 0  # how many leading dense columns may act on the class non-linearly
    blank_rows: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def present(self) -> Tensor:
        """The paper's L_A, as a mask."""
        return torch.from_numpy(self.rows >= 0)

    @property
    def filled(self) -> Tensor:
        """The same without the items whose row had only blank cells."""
        return self.present & torch.from_numpy(~np.isin(self.rows, self.blank_rows))

    @property
    def widths(self) -> tuple[int, int]:
        return self._dense(np.zeros(0, np.int64)).shape[1], self.sparse.shape[1]

    def of_items(self, rows: NDArray[np.int64]) -> Features:
        return replace(self, rows=rows)

    def batch(self, items: Tensor, device: torch.device | str = "cpu") -> Batch:
        rows = self.rows[items.numpy()].clip(0)
        part = self.sparse[rows]
        arrays = self._dense(rows), part.indices.astype(np.int64), part.indptr.astype(np.int64)
        return Batch(*(torch.from_numpy(array).to(device) for array in (*arrays, part.data)))

    def _dense(self, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        if not isinstance(self.dense, Path):
            return self.dense[rows]
        # Read, not mapped: the kernel maps so much around each row that a batch holds the file.
        header = np.load(self.dense, mmap_mode="r")
        result = np.empty((len(rows), header.shape[1]), np.float32)
        starts = header.offset + rows * result.itemsize * header.shape[1]
        with self.dense.open("rb", buffering=0) as file:
            for row, start in zip(result, starts.tolist(), strict=True):
                file.seek(start)
                file.readinto(row.data)
        return result
