"""The first principal components of the features, on which an audit's correction regresses.

h_A knows only what the votes taught it. These let an expert's labels show a kind of item that the
sources get wrong, with few enough weights for a hundred labels to fit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from crowdgain.models.blocks import thinned
from crowdgain.models.features import Features

_N_COMPONENTS = 32
_MAX_SPARSE_COLUMNS = 2048  # the rarer words would only make the model large
_ITEMS_AT_ONCE = 4096


@dataclass(frozen=True)
class Projection:
    """An item's components have a mean of 0, and a mean square length of 1."""

    sparse_columns: Tensor  # those that it reads, after all the dense ones
    axes: Tensor  # (n_columns, n_components)
    centre: Tensor  # (n_components,)

    @classmethod
    def fit(cls, features: Features, order: Tensor, n_components: int = _N_COMPONENTS) -> Self:
        """On some of the items, which `order` lists by their content."""
        from sklearn.utils.extmath import randomized_svd

        present = order[features.present[order]]
        items = thinned(present, len(present), _ITEMS_AT_ONCE)
        sparse = features.sparse[features.rows[items.numpy()]]
        columns = np.argsort(-sparse.power(2).sum(0), kind="stable")[:_MAX_SPARSE_COLUMNS].copy()
        table = np.hstack([features.batch(items).dense.numpy(), sparse[:, columns].toarray()])
        mean = table.mean(0)
        _, lengths, axes = randomized_svd(table - mean, n_components, n_iter=3, random_state=0)
        axes = axes.T * len(table) ** 0.5 / max(1e-3, float(np.linalg.norm(lengths)))
        return cls(*map(torch.tensor, (columns, axes, mean @ axes)))

    def as_linear(self, weights: Tensor, features: Features) -> tuple[Tensor, Tensor]:
        """The same function as these weights of the components: a weight a column, and a bias."""
        n_dense, n_sparse = features.widths
        read = torch.cat([torch.arange(n_dense), n_dense + self.sparse_columns])
        of_columns = torch.zeros(n_dense + n_sparse).index_copy(0, read, self.axes @ weights)
        return of_columns, -self.centre @ weights

    def components(self, features: Features) -> Tensor:
        """(n_items, n_components), and zero for an item without features."""
        n_dense, n_sparse = features.widths
        of_sparse = np.zeros((n_sparse, len(self.centre)), np.float32)
        of_sparse[self.sparse_columns.numpy()] = self.axes[n_dense:].numpy()

        def of_batch(items: Tensor) -> Tensor:
            sparse = features.sparse[features.rows[items.numpy()].clip(0)] @ of_sparse
            dense = features.batch(items).dense @ self.axes[:n_dense]
            return dense + torch.from_numpy(sparse).float() - self.centre

        batches = torch.arange(len(features.rows)).split(_ITEMS_AT_ONCE)
        return torch.cat(list(map(of_batch, batches))).mul_(features.present[:, None])
