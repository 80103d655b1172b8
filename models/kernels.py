"""Forms of a few torch operations that are several times as fast on a CPU."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import embedding_bag

_FEW_CLASSES = 16  # under one vector register, torch's softmax along the last axis is slow


def by_class(table: Tensor) -> Tensor:
    """The same (n_items, n_classes) table, with each class's column in one run of memory.

    torch works along a long run several times as fast, and its results keep that layout.
    """
    return contiguous(table.T).T if table.shape[1] < _FEW_CLASSES else table


def contiguous(table: Tensor) -> Tensor:
    """NumPy transposes in half the time, but keeps no gradient."""
    if table.requires_grad or not table.is_cpu:
        return table.contiguous()
    return torch.from_numpy(np.ascontiguousarray(table.numpy()))


def softmax(logits: Tensor) -> Tensor:
    """Over the last axis. The result may be laid out `by_class`."""
    if logits.shape[-1] >= _FEW_CLASSES:
        return logits.softmax(-1)
    return logits.movedim(-1, 0).softmax(0).movedim(0, -1)


def top(table: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's largest value, and the first column that has it."""
    k = table.shape[1]
    if k >= _FEW_CLASSES:
        values, columns = table.max(1)
        return values, columns
    rows = contiguous(table.T)
    largest = rows.amax(0)
    earliness = torch.arange(k, 0, -1, dtype=torch.uint8)[:, None]
    return largest, k - ((rows >= largest).view(torch.uint8) * earliness).amax(0).clamp_min(
        1
    ).long()


def log_softmax(logits: Tensor) -> Tensor:
    if logits.shape[-1] >= _FEW_CLASSES:
        return logits.log_softmax(-1)
    return logits.movedim(-1, 0).log_softmax(0).movedim(0, -1).contiguous()


def sparse_product(starts: Tensor, columns: Tensor, values: Tensor, table: Tensor) -> Tensor:
    """A matrix in compressed rows, times a table that may need a gradient."""
    if table.requires_grad and table.is_cpu:
        return _SparseProduct.apply(starts, columns, values, table)
    return embedding_bag(
        columns, table, starts, mode="sum", per_sample_weights=values, include_last_offset=True
    )


def transposed_product(
    starts: Tensor, columns: Tensor, values: Tensor, table: Tensor, width: int
) -> Tensor:
    """The transpose of such a matrix of `width` columns, times a table."""
    arrays = values.numpy(), columns.numpy(), starts.numpy()
    return torch.from_numpy(
        sparse.csc_array(arrays, (width, len(table))) @ contiguous(table.detach()).numpy()
    )


class _SparseProduct(torch.autograd.Function):
    """torch's own gradient sorts the entries at every step."""

    @staticmethod
    def forward(ctx: Any, starts: Tensor, columns: Tensor, values: Tensor, table: Tensor) -> Tensor:
        ctx.matrix = starts, columns, values
        ctx.width = len(table)
        return sparse_product(starts, columns, values, table.detach())

    @staticmethod
    def backward(ctx: Any, *slopes: Tensor) -> tuple[None, None, None, Tensor]:
        starts, columns, values = ctx.matrix
        return None, None, None, transposed_product(starts, columns, values, slopes[0], ctx.width)
