"""The groups of contestants that comparisons link, and matrices with a block for each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csgraph
from torch import Tensor

_MAX_CELLS = 2**22  # of all the blocks, so that 2,048 contestants fit in one
_MIN_BLOCK = 16


def linked_groups(left: Tensor, right: Tensor, n_contestants: int) -> tuple[Tensor, Tensor]:
    """Each contestant's group; and its block, which is a part of that where it is very large."""
    ends = left.numpy(), right.numpy()
    links = sparse.csr_array((np.ones(len(left), bool), ends), (n_contestants, n_contestants))
    _, group = csgraph.connected_components(links, directed=False)
    most = max(_MIN_BLOCK, _MAX_CELLS // n_contestants)
    if np.bincount(group).max() <= most:
        return torch.from_numpy(group).long(), torch.from_numpy(group).long()
    near = csgraph.reverse_cuthill_mckee(links)  # lists each group in one run, neighbours together
    place = np.argsort(near)
    first = np.full(group.max() + 1, n_contestants)
    np.minimum.at(first, group, place)
    start = place - (place - first[group]) % most
    return torch.from_numpy(group).long(), torch.from_numpy(np.unique_inverse(start)[1])


def group_means(group: Tensor, values: Tensor) -> Tensor:
    """For each row, the mean of its group's."""
    sizes = torch.bincount(group).view(-1, *[1] * (values.ndim - 1))
    return (values.new_zeros(len(sizes), *values.shape[1:]).index_add_(0, group, values) / sizes)[
        group
    ]


@dataclass(frozen=True)
class BlockDiagonal:
    """A square matrix over the contestants. Blocks of one size are worked on as one batch."""

    block: Tensor  # of each contestant
    members: list[Tensor]  # for each size, (n_blocks, size)
    row_start: Tensor  # of each contestant, in `cells`
    column: Tensor  # of each contestant, within its block
    cells: Tensor  # the last is a zero, which stands for all that lies outside the blocks

    @classmethod
    def zeros(cls, block: Tensor) -> Self:
        size = torch.bincount(block)[block]
        order = (size * len(block) + block).argsort(stable=True)
        sizes, counts = size.unique(return_counts=True)
        members = [
            rows.view(-1, int(n))
            for rows, n in zip(order.split(counts.tolist()), sizes, strict=True)
        ]
        columns = torch.cat([torch.arange(rows.numel()) % rows.shape[1] for rows in members])
        place = order.argsort()
        row_start = size[order].cumsum(0)[place] - size
        cells = torch.zeros(int(size.sum()) + 1, dtype=torch.float64)
        return cls(block, members, row_start, columns[place], cells)

    def places(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Where these entries are in `cells`."""
        is_inside = self.block[rows] == self.block[columns]
        return (self.row_start[rows] + self.column[columns]).where(is_inside, len(self.cells) - 1)

    @property
    def diagonal(self) -> Tensor:
        return self.cells[self.row_start + self.column]

    def with_entries(self, places: Tensor, values: Tensor, diagonal: Tensor) -> Self:
        """A symmetric matrix. Each value is added at its place, and at that place's mirror."""
        half = replace(self, cells=torch.bincount(places, values, len(self.cells)))
        whole = half.each(lambda blocks: blocks + blocks.mT)
        whole.cells[self.row_start + self.column] = diagonal
        return whole

    def each(self, function: Callable[[Tensor], Tensor]) -> Self:
        """With a function applied to each batch of blocks."""
        cells = [function(blocks).flatten() for blocks in self._batches()]
        return replace(self, cells=torch.cat([*cells, self.cells.new_zeros(1)]))

    def __matmul__(self, values: Tensor) -> Tensor:
        columns = values.view(len(values), -1)
        product = torch.empty_like(columns)
        for rows, blocks in zip(self.members, self._batches(), strict=True):
            product[rows] = blocks.to(values.dtype) @ columns[rows]
        return product.view_as(values)

    def _batches(self) -> list[Tensor]:
        batches = self.cells[:-1].split([rows.numel() * rows.shape[1] for rows in self.members])
        return [
            cells.view(*rows.shape, -1) for cells, rows in zip(batches, self.members, strict=True)
        ]
