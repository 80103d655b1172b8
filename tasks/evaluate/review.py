"""The items that a person should look at."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from crowdgain.models.columns import SparseColumn
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.expert.returned import REVIEW_ID, REVIEW_KEY, marked
from crowdgain.tasks.expert.returned.own_outputs import CHECKED, OUR_LABEL
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.kinds.learner import Evaluation, learner_of
from crowdgain.tasks.model import Schema
from crowdgain.tasks.train import TrainingResult

MAX_REVIEWED = 1000
MAX_ROWS = 1_000_000  # of a table for people; a spreadsheet opens hardly more
_SURE = 0.9  # from this confidence on, a label that follows the majority needs no second look
_SETTLED = 0.75  # from this one on, a label against the majority says that the majority is wrong
_ITEMS_AT_ONCE = 2**17
WRONG_MAJORITY = "majority wrong"
AMBIGUOUS = "ambiguous"
MAY_BE_WRONG = "may be wrong"


def review_queue(trained: TrainingResult, scored: Evaluation) -> pd.DataFrame:
    """Of the items without gold: the overruled ones, and the unsure ones that most need a vote.

    The index has their encoded numbers.
    """
    encoded, like = trained.data, trained.model.schema.no_labels()
    problem = encoded.problem

    def of_another_vote(votes: Any, posterior: Tensor, label: Tensor) -> Tensor:
        return torch.from_numpy(like.of_block(posterior, label, votes.per_item).priority())

    priority = problem.votes.column(of_another_vote, trained.posterior, trained.label)
    in_need = problem.votes.highest(MAX_REVIEWED, lambda _, own: own, priority)
    is_uncertain = (scored.confidence[in_need] < _SURE) & ~problem.has_gold[in_need]
    uncertain = SparseColumn.mask(len(encoded.ids), in_need[is_uncertain])
    columns = priority, uncertain, scored.overruled, problem.has_gold
    rows = problem.votes.highest(MAX_ROWS, _if_queued, *columns)
    names = scored.describe(rows)
    is_overruled = scored.overruled[rows].numpy()
    confidence = scored.confidence[rows].numpy()
    n_votes = problem.votes.column(_n_votes)[rows].numpy()
    consensus = problem.votes.column(encoded.learner.consensus)[rows].numpy()
    agreement = pd.Series(consensus).where(n_votes > 0)
    low, high = wilson_range(agreement, n_votes.clip(1))
    # One who is right may outweigh many, and then a split is no sign that the item is unclear.
    is_settled = is_overruled & (confidence >= _SETTLED)
    finding = np.select([is_settled, high < _SURE], [WRONG_MAJORITY, AMBIGUOUS], MAY_BE_WRONG)
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "reason": pd.array(np.where(is_overruled, "overruled", "uncertain"), "str"),
        "label": names["label"],
        "confidence": confidence,
        "runner_up": names["runner_up"],
        "majority": names["majority"],
        "n_votes": n_votes,
        "priority": priority[rows].numpy(),
        "finding": pd.array(finding, "str"),
        "agreement": agreement,
        "agreement_low": low.clip(0),
        "agreement_high": high.clip(upper=1),
    }).set_axis(rows.numpy())  # fmt: skip


def _if_queued(
    _: object, priority: Tensor, is_uncertain: Tensor, is_overruled: Tensor, has_gold: Tensor
) -> Tensor:
    return priority.where(is_uncertain | (is_overruled & ~has_gold), math.nan)


def _n_votes(votes: Any) -> Tensor:
    counts: Tensor = votes.per_item
    return counts.long()


def changed_labels(
    previous: pd.DataFrame, encoded: EncodedData, scored: Evaluation
) -> pd.DataFrame:
    """`previous` is that of `Changes`. The index has the items' encoded numbers."""
    rows = torch.tensor(previous.index.to_numpy())
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "previous_label": previous["previous_label"].array,
        "label": scored.describe(rows)["label"],
        "previous_confidence": previous["previous_confidence"].array,
        "confidence": scored.confidence[rows].numpy(),
        "n_votes": encoded.problem.votes.column(_n_votes)[rows].numpy(),
    }).set_axis(rows.numpy())  # fmt: skip


def for_checking(rows: pd.DataFrame, encoded: EncodedData, inputs: Inputs) -> pd.DataFrame:
    """It can come back as gold. The last two columns show what a person changed or confirmed."""
    table = with_votes_and_content(rows, encoded, inputs)
    ids = pd.Index(table["item"])
    own = {
        REVIEW_ID: marked(ids),
        REVIEW_KEY: inputs.content.keys(inputs.content.of(ids)),
        OUR_LABEL: table["label"],
        CHECKED: "",
    }
    return table.join(pd.DataFrame(own, table.index, dtype="str"))


def with_votes_and_content(
    queue: pd.DataFrame, encoded: EncodedData, inputs: Inputs
) -> pd.DataFrame:
    """All that someone needs to judge the items, as text. The index has their encoded numbers."""
    ids = pd.Index(queue["item"])
    rows = torch.tensor(queue.index.to_numpy())
    queue = queue.reset_index(drop=True)
    if inputs.kind.takes_votes:
        votes = encoded.problem.votes.take(rows)
        batches = torch.arange(len(rows)).split(_ITEMS_AT_ONCE)
        texts = [votes_in_words(votes.take(some), encoded.schema) for some in batches]
        queue["votes"] = pd.array(pa.chunked_array(texts), "str")
    taken = {*queue, REVIEW_ID, REVIEW_KEY, OUR_LABEL, CHECKED}
    content = inputs.content.of(ids, taken)
    return pd.concat([queue, content.astype("str").set_axis(queue.index)], axis=1)


def votes_in_words(of_items: Any, schema: Schema) -> pa.Array:
    """Such as `ann: cat; bo: dog` for each item, in the order of the workers' names."""
    workers = schema.workers
    classes = pd.Index(schema.classes, dtype="str")
    votes, said = learner_of(schema.kind).in_words(of_items, classes)
    worker = votes.worker.numpy()
    by_name = workers.argsort().argsort()
    order = (votes.item.numpy() << 32 | by_name[worker]).argsort(kind="stable")
    each = pa.chunked_array(pa.array((workers[worker] + ": " + said)[order].array))
    lists = pa.LargeListArray.from_arrays(votes.starts.numpy(), each.combine_chunks())
    return pc.binary_join(lists, pa.scalar("; ", each.type))
