"""Votes and known labels as tensors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from crowdgain.models.sets.ballots import Ballots
from crowdgain.models.votes import Votes
from crowdgain.tasks.ingest.categoricals import places, positions
from crowdgain.tasks.ingest.set_text import membership


def class_numbers(labels: pd.Series | None, ids: pd.Index, classes: Sequence[str]) -> Tensor:
    """Each item's class: -1 where it has no label, and len(classes) where that is no class."""
    numbers = np.full(len(ids), -1)
    if labels is not None:
        found = positions(labels, pd.Index(classes))
        numbers[places(labels.index, ids)] = np.where(found < 0, len(classes), found)
    return torch.from_numpy(numbers)


def class_table(labels: pd.Series | None, ids: pd.Index, classes: Sequence[str]) -> Tensor:
    """Each item's set as 1 and 0, or -1 throughout. The last column is for what is no class."""
    table = np.full((len(ids), len(classes) + 1), -1, np.int8)
    if labels is not None:
        by_label = membership(labels.cat.categories, classes)
        table[places(labels.index, ids)] = by_label[labels.cat.codes]
    return torch.from_numpy(table)


def as_ballots(
    frame: pd.DataFrame,
    item: NDArray[np.int64],
    n_items: int,
    workers: pd.Index,
    classes: Sequence[str],
) -> Ballots:
    """Workers who are not in `workers` all become the extra last one."""
    size, k = len(workers) + 1, len(classes)
    worker = positions(frame["worker"], workers) % size
    order = np.lexsort((worker, item))
    item, worker, labels = item[order], worker[order], frame["label"].cat
    sets = sparse.csr_array(membership(labels.categories, classes)[:, :-1])
    ballot, label = sets[labels.codes.to_numpy()[order]].nonzero()

    def votes(rows: NDArray[np.int64], label: NDArray[np.int64], n_classes: int) -> Votes:
        i, w, c = (torch.from_numpy(each).long() for each in (item[rows], worker[rows], label))
        return Votes.of(i, w, c, n_items, size, n_classes)

    return Ballots(
        votes(np.arange(len(item)), 0 * item, 1),
        votes(ballot, label, k),
        torch.from_numpy(ballot).long(),
    )


def as_votes(
    frame: pd.DataFrame,
    item: NDArray[np.int64],
    n_items: int,
    workers: pd.Index,
    classes: Sequence[str],
) -> Votes:
    """Workers who are not in `workers` all become the extra last one."""
    size, k = len(workers) + 1, len(classes)
    worker = positions(frame["worker"], workers) % size
    cell, mass = worker * k + positions(frame["label"], pd.Index(classes)), frame.get("probability")
    mass = None if mass is None or (mass == 1).all() else mass.to_numpy(np.float32)
    return sorted_votes(item, cell, n_items, size, k, mass)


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
