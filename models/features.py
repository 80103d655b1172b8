"""The items' features as numbers."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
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
    sparse: csr_array
    rows: NDArray[np.int64]  # each item's row in both, or -1 for an item without features
    n_curved: int = 0  # how many leading dense columns may act on the class non-linearly
    n_named: int = 0  # the last dense columns say how like each class's name an item is

    @property
    def present(self) -> Tensor:
        return torch.from_numpy(self.rows >= 0)

    @property
    def widths(self) -> tuple[int, int]:
        return self._dense(np.zeros(0, np.int64)).shape[1], self.sparse.shape[1]

    def take(self, items: Tensor) -> Self:
        return replace(self, rows=self.rows[items.numpy()])

    def batch(self, items: Tensor, device: torch.device | str = "cpu") -> Batch:
        rows = self.rows[items.numpy()].clip(0)
        sparse = self.sparse[rows]
        return Batch(
            dense=torch.as_tensor(self._dense(rows), device=device),
            columns=torch.as_tensor(sparse.indices, dtype=torch.int64, device=device),
            starts=torch.as_tensor(sparse.indptr, dtype=torch.int64, device=device),
            values=torch.as_tensor(sparse.data, device=device),
        )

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
