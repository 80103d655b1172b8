"""The second step: from tidy tables to tensors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.features import Features
from crowdgain.models.problem import Problem
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import ModelOptions, Task
from crowdgain.tasks.config.stored import training_settings
from crowdgain.tasks.encode.blocks import as_stored_votes, workers_of_blocks
from crowdgain.tasks.encode.encoder import Encoder
from crowdgain.tasks.encode.votes import (
    as_ballots,
    as_votes,
    class_numbers,
    class_table,
    workers_of,
)
from crowdgain.tasks.ingest.blocks import VoteBlocks
from crowdgain.tasks.ingest.categoricals import positions
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.types import Types

V = TypeVar("V")


@dataclass(frozen=True)
class Encoded:
    """Items and workers are in an order that does not depend on the order of the input's rows."""

    problem: Problem | SetProblem
    audited: Tensor  # a mask of the gold items that were drawn at random
    features: dict[str, Features]  # by role, like the encoders
    encoders: dict[str, Encoder]
    ids: pd.Index
    workers: pd.Index
    task: Task
    classes: list[str]
    scale: list[float] | None
    types: Types
    reading: dict[str, Any]  # the settings that new data is likely to need too
    input_order: Tensor  # tensor[input_order] lists the items as the input does
    settings: dict[str, Any]  # with which a stored model is fitted again

    @property
    def has_features(self) -> Tensor:
        """A mask of the items that have a feature whose cell is not blank."""
        if "items" not in self.features:
            return torch.zeros(len(self.ids), dtype=torch.bool)
        return self.features["items"].filled


@threads_for()
def encode(
    inputs: Inputs, options: ModelOptions, scratch: Path, spread: Spread = in_process
) -> Encoded:
    given = inputs.votes
    blocks = given if isinstance(given, VoteBlocks) else None
    order = blocks.order if blocks and blocks.ids is inputs.ids else inputs.ids.argsort()
    ids, input_order = inputs.ids[order], np.empty_like(order, np.int64)
    input_order[order] = np.arange(len(order))
    workers = workers_of_blocks(blocks) if blocks else workers_of(given)
    prior = None if inputs.prior is None else torch.tensor(inputs.prior)

    def in_memory(encoded: Callable[..., V]) -> V:
        item = input_order[positions(inputs.votes_in_memory["item"], inputs.ids)]
        return encoded(given, item, len(ids), workers, inputs.classes)

    problem: Problem | SetProblem
    if inputs.task == "multilabel":
        gold = class_table(inputs.gold, ids, inputs.classes)[:, :-1]
        problem = SetProblem(in_memory(as_ballots), gold, prior)
    else:
        votes = (
            as_stored_votes(blocks, ids, workers, inputs.classes) if blocks else in_memory(as_votes)
        )
        scale = None if inputs.scale is None else torch.tensor(inputs.scale)
        problem = Problem(votes, class_numbers(inputs.gold, ids, inputs.classes), prior, scale)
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
        inputs.task,
        inputs.classes,
        inputs.scale,
        inputs.types,
        {
            "columns": inputs.columns.model_dump(exclude_defaults=True),
            "read": inputs.read.model_dump(
                exclude_defaults=True, exclude={"exclude_workers", "split"}
            ),
            "functions": list(inputs.functions),
        },
        torch.from_numpy(input_order),
        training_settings(options, inputs.given_prior, inputs.given_classes),
    )
