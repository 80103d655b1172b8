"""The second step: from tidy tables to what training reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.blocks import Blocks
from crowdgain.models.columns import Column, SparseColumn, StoredColumn
from crowdgain.models.fits.known_accuracy import KnownAccuracy
from crowdgain.models.gold.sample import Draw
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import ModelOptions
from crowdgain.tasks.config.stored import stored_known_accuracy, training_settings
from crowdgain.tasks.encode.blocks import as_stored_votes, workers_of_blocks
from crowdgain.tasks.encode.encoder import as_features
from crowdgain.tasks.encode.order import content_order
from crowdgain.tasks.encode.pretrained.advice import check_encoders
from crowdgain.tasks.encode.view import Prepare, View, ViewContext
from crowdgain.tasks.encode.votes import workers_of
from crowdgain.tasks.expert.returned.rounds import Round
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.ingest.votes.blocks import Ids, StoredIds, VoteBlocks, locate
from crowdgain.tasks.kinds.learner import LabelsById, Learner, VoteRows, learner_of
from crowdgain.tasks.model import Schema


@dataclass(frozen=True)
class EncodedData:
    """Items and workers are in an order that depends on neither their names nor their rows."""

    schema: Schema
    ids: Ids
    place: Column  # a number for each item, which rises in the order of the input
    problem: Problem
    draws: list[Draw]  # the rounds of any audit
    known_accuracy: KnownAccuracy | None
    views: dict[str, View]  # by the role of their items: `items`, `view_b`
    warnings: list[str]

    @property
    def fine_tuning(self) -> View | None:
        return self.views["items"].fine_tuning if self.views else None

    @property
    def learner(self) -> Learner:
        return learner_of(self.schema.kind)

    @property
    def has_features(self) -> Column:
        """A mask of the items that have a feature whose cell is not blank."""
        if "items" not in self.views:
            return SparseColumn.mask(len(self.ids))
        return self.views["items"].filled

    @cached_property
    def input_order(self) -> Tensor:
        """For a job in memory, tensor[input_order] lists the items as the input does."""
        assert isinstance(self.place, Tensor)
        return _inverse(self.place)

    def take(self, items: Tensor) -> Self:
        return replace(
            self,
            ids=self.ids[items.numpy()],
            place=torch.arange(len(items)),
            problem=self.problem.take(items),
            draws=[draw.take(items) for draw in self.draws],
            views={role: view.take(items) for role, view in self.views.items()},
        )


@threads_for()
def encode(
    inputs: Inputs,
    options: ModelOptions,
    scratch: Path,
    spread: Spread = in_process,
    prepare: Prepare = as_features,
) -> EncodedData:
    """`prepare` gives each table of items to an h_A, in the form that it reads."""
    warnings = check_encoders(inputs, options)
    learner = learner_of(inputs.kind)
    given = inputs.votes
    ids: Ids
    place: Column
    if isinstance(given, VoteBlocks):
        ids = given.ids
        store, edges = ids.store, ids.edges
        place = StoredColumn(store, store.keep(np.arange, edges[:-1], edges[1:]), edges)
        workers = workers_of_blocks(given)
        votes: Blocks[Any] = as_stored_votes(given, workers, inputs.classes)
    else:
        in_input: pd.Index = inputs.ids
        place = torch.from_numpy(in_input.argsort().astype(np.int64))
        ids = in_input[place.numpy()]
        workers = workers_of(given)
        item = _inverse(place).numpy()[positions(given["item"], in_input)]
        votes = learner.encode_votes(VoteRows.of(given, item, len(ids), workers), inputs.classes)
    gold = learner.encode_known(LabelsById(inputs.gold, ids, inputs.classes))
    views = {}
    if inputs.plans or inputs.kind.has_members:
        all_ids = ids.in_memory() if isinstance(ids, StoredIds) else ids
        job = ViewContext(all_ids, inputs.classes, inputs.kind.takes_sets, options, scratch, spread)
        views = learner.views(inputs, job, prepare)
    warnings += [warning for view in views.values() for warning in view.warnings]
    encoded = EncodedData(
        schema=schema_of(inputs, workers, options),
        ids=ids,
        place=place,
        problem=learner.problem_type(votes, gold, _tensor(inputs.prior), _tensor(inputs.scale)),
        draws=[encode_round(each, ids, place) for each in inputs.audit],
        known_accuracy=_known_accuracy(inputs.known_accuracy, workers),
        views=views,
        warnings=warnings,
    )
    # Blocks of votes stay in the order of the input, since to move them would take long.
    is_movable = not isinstance(given, VoteBlocks)
    if not (is_movable or views):
        return encoded
    order, alike = content_order(encoded.problem, list(views.values()))
    if views:
        encoded = replace(encoded, problem=replace(encoded.problem, alike=alike))
    return replace(encoded.take(order), place=place[order]) if is_movable else encoded


def encode_round(drawn: Round, ids: Ids, place: Column) -> Draw:
    pool = None if drawn.pool is None else torch.from_numpy(drawn.pool)
    if pool is not None and isinstance(place, Tensor):  # stored ids keep their order
        pool = pool[place]
    answered = torch.from_numpy(locate(drawn.answered.index, ids)).long()
    lifts = torch.tensor(drawn.answered.to_numpy()), torch.tensor(drawn.skipped.to_numpy())
    return Draw(answered, *lifts, drawn.probability, pool)


def _inverse(order: Tensor) -> Tensor:
    return torch.empty_like(order).index_copy_(0, order, torch.arange(len(order)))


def _tensor(values: list[float] | None) -> Tensor | None:
    return None if values is None else torch.tensor(values)


def _known_accuracy(known: pd.DataFrame | None, workers: pd.Index) -> KnownAccuracy | None:
    if known is None:
        return None
    names = workers[workers.isin(known.index)]
    accuracy, n_measured = torch.tensor(known.loc[names].to_numpy(float)).T
    source = torch.from_numpy(workers.get_indexer(names))
    return KnownAccuracy(list(names), source, accuracy, n_measured)


def schema_of(inputs: Inputs, workers: pd.Index, options: ModelOptions) -> Schema:
    reading = {
        "columns": inputs.data.columns.model_dump(exclude_defaults=True),
        "read": inputs.data.read.model_dump(
            exclude_defaults=True, exclude={"exclude_workers", "split"}
        ),
        **inputs.provenance._asdict(),
    }
    settings = training_settings(options, inputs.data.prior, inputs.data.classes)
    settings |= stored_known_accuracy(inputs.known_accuracy)
    return Schema(
        inputs.kind, inputs.classes, inputs.scale, workers, inputs.types, reading, settings
    )
