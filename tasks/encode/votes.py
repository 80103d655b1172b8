"""Put votes and workers in the order that training reads them in."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models.votes import Votes


def sorted_votes(
    item: NDArray[Any],
    cell: NDArray[Any],
    n_items: int,
    n_workers: int,
    n_classes: int,
    mass: NDArray[np.float32] | None = None,
) -> Votes:
    """SciPy sorts by counting, which is the quickest way."""
    entries = np.ones(len(cell), np.float32) if mass is None else mass
    matrix = sparse.csr_array((entries, (item, cell)), (n_items, n_workers * n_classes))
    starts, cells = (torch.from_numpy(each).long() for each in (matrix.indptr, matrix.indices))
    # Workers who are new to a model share a number, so their votes on an item may have added up.
    is_plain = mass is None and matrix.nnz == len(cell)
    return Votes(
        starts, cells, n_workers, n_classes, None if is_plain else torch.tensor(matrix.data)
    )


def workers_of(votes: pd.DataFrame) -> pd.Index:
    item, worker, label = (
        votes[column].cat.codes.to_numpy(np.int64) for column in ("item", "worker", "label")
    )
    names = votes["worker"].cat.categories
    signatures = voting_signatures(item, worker, label, np.bincount(label), len(names))
    return by_voting(names, np.bincount(worker, minlength=len(names)), signatures)


def voting_signatures(
    item: NDArray[Any], worker: NDArray[Any], label: NDArray[Any], sizes: Any, n_workers: int
) -> NDArray[Any]:
    """A number for each worker that depends on no name. `sizes` has each label's class's votes."""
    mark = (sizes * 40_503 % 65_521)[label]
    each = (np.bincount(item, mark).astype(np.int64)[item] + 31 * mark) ** 2
    return np.bincount(worker, each - each // 1_000_003 * 1_000_003, n_workers)  # % is slow


def by_voting(names: pd.Index, counts: NDArray[Any], signatures: NDArray[Any]) -> pd.Index:
    """Ordered by how they voted, so that renaming a source does not change a random split."""
    order = np.lexsort((np.argsort(names.argsort()), signatures, -counts))
    return names[order[counts[order] > 0]]
