"""Votes and known labels as tensors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from crowdgain.models.sets.ballots import Ballots
from crowdgain.models.votes import Votes
from crowdgain.tasks.ingest.cells import positions
from crowdgain.tasks.ingest.set_text import membership


def class_numbers(labels: pd.Series | None, ids: pd.Index, classes: Sequence[str]) -> Tensor:
    """Each item's class: -1 where it has no label, and len(classes) where that is no class."""
    numbers = np.full(len(ids), -1)
    if labels is not None:
        found = positions(labels, pd.Index(classes))
        numbers[ids.get_indexer(labels.index)] = np.where(found < 0, len(classes), found)
    return torch.from_numpy(numbers)


def class_table(labels: pd.Series | None, ids: pd.Index, classes: Sequence[str]) -> Tensor:
    """Each item's set as 1 and 0, or -1 throughout. The last column is for what is no class."""
    table = np.full((len(ids), len(classes) + 1), -1, np.int8)
    if labels is not None:
        by_label = membership(labels.cat.categories, classes)
        table[ids.get_indexer(labels.index)] = by_label[labels.cat.codes]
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
        columns = (torch.from_numpy(each).long() for each in (item[rows], worker[rows], label))
        return Votes(
            next(columns),
            next(columns),
            next(columns),
            torch.ones(len(rows)),
            n_items,
            size,
            n_classes,
        )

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
    cell = (positions(frame["worker"], workers) % size) * k + positions(
        frame["label"], pd.Index(classes)
    )
    key = item * (size * k) + cell
    if "probability" in frame:
        order = key.argsort()
        key, mass = key[order], frame["probability"].to_numpy(np.float32)[order]
    else:
        key.sort()
        mass = np.ones(len(key), np.float32)
    item, cell = np.divmod(key, size * k)
    worker, label = map(torch.from_numpy, np.divmod(cell, k))
    return Votes(torch.from_numpy(item), worker, label, torch.from_numpy(mass), n_items, size, k)


def workers_of(votes: pd.DataFrame) -> pd.Index:
    """Ordered by how they voted, so that renaming a source does not change a random split."""
    item, worker, label = (
        votes[column].cat.codes.to_numpy(np.int64) for column in ("item", "worker", "label")
    )
    names = votes["worker"].cat.categories
    mark = (np.bincount(label) * 40_503 % 65_521)[label]
    signature = (np.bincount(item, mark).astype(np.int64)[item] + 31 * mark) ** 2 % 1_000_003
    counts = np.bincount(worker, minlength=len(names))
    by_name = np.argsort(names.argsort())
    order = np.lexsort((by_name, np.bincount(worker, signature, len(names)), -counts))
    return names[order[counts[order] > 0]]
