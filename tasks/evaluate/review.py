"""The items that a person should look at."""

import math
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from crowdgain.models.columns import SparseColumn
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.expert.content import content_of
from crowdgain.tasks.expert.returned import REVIEW_ID, REVIEW_KEY, marked
from crowdgain.tasks.expert.returned.own_outputs import CHECKED, OUR_LABEL
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.kinds.learner import Evaluation
from crowdgain.tasks.train import TrainingResult

MAX_REVIEWED = 1000
MAX_ROWS = 1_000_000  # of a table for people; a spreadsheet opens hardly more
_SURE = 0.9  # from this confidence on, a label that follows the majority needs no second look
_ITEMS_AT_ONCE = 2**17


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
    reasons = pd.Index(["uncertain", "overruled"], dtype="str")
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "reason": reasons.take(scored.overruled[rows].long().numpy()),
        "label": names["label"],
        "confidence": scored.confidence[rows].numpy(),
        "runner_up": names["runner_up"],
        "majority": names["majority"],
        "n_votes": problem.votes.column(_n_votes)[rows].numpy(),
        "priority": priority[rows].numpy(),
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
        texts = [_in_words(votes.take(some), encoded) for some in batches]
        queue["votes"] = pd.array(pa.chunked_array(texts), "str")
    taken = {*queue, REVIEW_ID, REVIEW_KEY, OUR_LABEL, CHECKED}
    content = content_of(inputs.items.get("items"), ids, inputs.data.columns, inputs.classes, taken)
    return pd.concat([queue, content.astype("str").set_axis(queue.index)], axis=1)


def _in_words(of_items: Any, encoded: EncodedData) -> pa.Array:
    """Such as `ann: cat; bo: dog` for each item, in the order of the workers' names."""
    workers = encoded.schema.workers
    classes = pd.Index(encoded.schema.classes, dtype="str")
    votes, said = encoded.learner.in_words(of_items, classes)
    worker = votes.worker.numpy()
    by_name = workers.argsort().argsort()
    order = (votes.item.numpy() << 32 | by_name[worker]).argsort(kind="stable")
    each = pa.chunked_array(pa.array((workers[worker] + ": " + said)[order].array))
    lists = pa.LargeListArray.from_arrays(votes.starts.numpy(), each.combine_chunks())
    return pc.binary_join(lists, pa.scalar("; ", each.type))
