"""The second step: from tidy tables to tensors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.features import Features
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.votes import Votes
from crowdgain.tasks.config import ModelOptions
from crowdgain.tasks.encode.encoder import Encoder
from crowdgain.tasks.ingest.cells import positions
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.types import Types


@dataclass(frozen=True)
class Encoded:
    """Items and workers are in an order that does not depend on the order of the input's rows."""

    problem: Problem
    audited: Tensor  # a mask of the gold items that were drawn at random
    features: dict[str, Features]  # by role, like the encoders
    encoders: dict[str, Encoder]
    ids: pd.Index
    workers: pd.Index
    classes: list[str]
    types: Types
    reading: dict[str, Any]  # the settings that new data is likely to need too
    input_order: Tensor  # tensor[input_order] lists the items as the input does


def encode(
    inputs: Inputs, options: ModelOptions, scratch: Path, spread: Spread = in_process
) -> Encoded:
    order = inputs.ids.argsort()
    ids, workers = inputs.ids[order], _workers(inputs.votes)
    input_order = np.empty_like(order, np.int64)
    input_order[order] = np.arange(len(order))
    item = input_order[positions(inputs.votes["item"], inputs.ids)]
    votes = as_votes(inputs.votes, item, len(ids), workers, inputs.classes)
    prior = None if inputs.prior is None else torch.tensor(inputs.prior)
    problem = Problem(votes, class_numbers(inputs.gold, ids, inputs.classes), prior)
    features, encoders = {}, {}
    for role, plan in inputs.plans.items():
        items = inputs.items[role]
        encoders[role] = encoder = Encoder.fit(items.sample(), plan, options)
        features[role] = encoder.encode(items, scratch, spread).of_items(items.rows_of(ids))
    return Encoded(
        problem,
        torch.from_numpy(
            ids.isin(inputs.sample.ids) if inputs.sample else np.zeros(len(ids), bool)
        ),
        features,
        encoders,
        ids,
        workers,
        inputs.classes,
        inputs.types,
        {
            "columns": inputs.columns.model_dump(exclude_defaults=True),
            "read": inputs.read.model_dump(
                exclude_defaults=True, exclude={"exclude_workers", "split"}
            ),
            "functions": list(inputs.functions),
        },
        torch.from_numpy(input_order),
    )


def class_numbers(labels: pd.Series | None, ids: pd.Index, classes: Sequence[str]) -> Tensor:
    """Each item's class: -1 where it has no label, and len(classes) where that is no class."""
    numbers = np.full(len(ids), -1)
    if labels is not None:
        found = positions(labels, pd.Index(classes))
        numbers[ids.get_indexer(labels.index)] = np.where(found < 0, len(classes), found)
    return torch.from_numpy(numbers)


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


def _workers(votes: pd.DataFrame) -> pd.Index:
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
