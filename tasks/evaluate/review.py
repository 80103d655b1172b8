"""The items that a person should look at."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from crowdgain.models.blocks import rows_of
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.ingest.gold.own_outputs import CHECKED, OUR_LABEL
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.items.content import content_of
from crowdgain.tasks.kinds.learner import Evaluation

_MOST_QUEUED = 1000
_ITEMS_AT_ONCE = 2**17


def review_queue(encoded: Encoded, scored: Evaluation, priority: Tensor) -> pd.DataFrame:
    """Of the items without gold, every overruled one, and those that most need another vote.

    The index has their encoded numbers.
    """
    n_votes = encoded.problem.votes.per_item
    least = priority.topk(min(_MOST_QUEUED, len(priority))).values[-1]
    order = rows_of((priority >= least) | scored.overruled)
    order = order[priority[order].argsort(descending=True, stable=True)]
    doubtful = (torch.arange(len(order)) < _MOST_QUEUED) & (scored.confidence[order] < 0.9)
    rows = order[(doubtful | scored.overruled[order]) & ~encoded.problem.has_gold[order]]
    names = scored.describe(rows)
    has_majority = ((n_votes[rows] > 0) & ~scored.tied[rows]).numpy()
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "reason": np.where(scored.overruled[rows], "overruled", "uncertain"),
        "label": names["label"],
        "confidence": scored.confidence[rows].numpy(),
        "runner_up": names["runner_up"],
        "majority": names["majority"].where(has_majority, ""),
        "n_votes": n_votes[rows].long().numpy(),
        "priority": priority[rows].numpy(),
    }).set_axis(rows.numpy())  # fmt: skip


def changed_labels(previous: pd.DataFrame, encoded: Encoded, scored: Evaluation) -> pd.DataFrame:
    """`previous` is that of `Changes`. The index has the items' encoded numbers."""
    rows = encoded.input_order[previous.index.to_numpy(copy=True)]
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "previous_label": previous["previous_label"].array,
        "label": scored.describe(rows)["label"],
        "previous_confidence": previous["previous_confidence"].array,
        "confidence": scored.confidence[rows].numpy(),
        "n_votes": encoded.problem.votes.per_item[rows].long().numpy(),
    }).set_axis(rows.numpy())  # fmt: skip


def for_checking(rows: pd.DataFrame, encoded: Encoded, inputs: Inputs) -> pd.DataFrame:
    """With the last two columns, which show what a person changed or confirmed, it can come back
    as gold."""
    table = with_votes_and_content(rows, encoded, inputs)
    return table.join(pd.DataFrame({OUR_LABEL: table["label"], CHECKED: ""}, dtype="str"))


def with_votes_and_content(queue: pd.DataFrame, encoded: Encoded, inputs: Inputs) -> pd.DataFrame:
    """All that someone needs to judge the items, as text. The index has their encoded numbers."""
    ids = pd.Index(queue["item"])
    rows = torch.tensor(queue.index.to_numpy())
    queue = queue.reset_index(drop=True)
    if inputs.kind.takes_votes:
        texts = [_votes_on(some, encoded) for some in rows.split(_ITEMS_AT_ONCE)]
        queue["votes"] = pd.array(pa.chunked_array(texts), "str")
    taken = {*queue, OUR_LABEL, CHECKED}
    content = content_of(inputs.items.get("items"), ids, inputs.columns, inputs.classes, taken)
    return pd.concat([queue, content.astype("str").set_axis(queue.index)], axis=1)


def _votes_on(rows: Tensor, encoded: Encoded) -> pa.Array:
    """Such as `ann: cat; bo: dog` for each item, in the order of the workers' names."""
    workers = encoded.schema.workers
    classes = pd.Index(encoded.schema.classes, dtype="str")
    votes, said = encoded.learner.in_words(encoded.problem.votes.take(rows), classes)
    worker = votes.worker.numpy()
    by_name = workers.argsort().argsort()
    order = (votes.item.numpy() << 32 | by_name[worker]).argsort(kind="stable")
    each = pa.chunked_array(pa.array((workers[worker] + ": " + said)[order].array))
    lists = pa.LargeListArray.from_arrays(votes.starts.numpy(), each.combine_chunks())
    return pc.binary_join(lists, pa.scalar("; ", each.type))
