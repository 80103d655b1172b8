"""The items that a person should look at."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate.scores import Evaluation
from crowdgain.tasks.ingest.content import content_of
from crowdgain.tasks.ingest.inputs import Inputs

_MOST_QUEUED = 1000
_LEAST_SHOWN = 0.05  # of the probabilities that a source gives


def review_queue(encoded: Encoded, posterior: Tensor, evaluation: Evaluation) -> pd.DataFrame:
    """Of the items without gold, every overruled one, and those that most need another vote."""
    top, label = posterior.topk(2, dim=1)
    n_votes = encoded.problem.votes.per_item
    # A close call with few votes is easy to settle; one that many votes left open is just
    # ambiguous.
    priority = (1 - top[:, 0] + top[:, 1]) / (1 + n_votes).sqrt()
    order = priority.argsort(descending=True, stable=True)
    doubtful = (torch.arange(len(order)) < _MOST_QUEUED) & (top[order, 0] < 0.9)
    rows = order[(doubtful | evaluation.overruled[order]) & (encoded.problem.gold[order] < 0)]
    classes = pd.Index(encoded.classes)
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "reason": np.where(evaluation.overruled[rows], "overruled", "uncertain"),
        "label": classes[posterior[rows].argmax(1).numpy()],
        "confidence": top[rows, 0].numpy(),
        "runner_up": classes[label[rows, 1].numpy()],
        "majority": classes[evaluation.majority[rows].numpy()].where(n_votes[rows].numpy() > 0, ""),
        "n_votes": n_votes[rows].long().numpy(),
        "priority": priority[rows].numpy(),
    })  # fmt: skip


def with_votes_and_content(queue: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """All that someone needs to judge the items, as text."""
    ids = pd.Index(queue["item"])
    votes = inputs.votes[inputs.votes["item"].isin(ids)]
    said = votes["worker"].astype("str") + ": " + votes["label"].astype("str")
    if "probability" in votes:
        shares = votes["probability"]
        said += shares.map(" ({:.0%})".format).astype("str").where(shares < 1, "")
        said = said[shares >= _LEAST_SHOWN]
    joined = said.groupby(votes["item"].astype("str")).agg("; ".join).reindex(ids)
    queue = queue.assign(votes=joined.fillna("").astype("str").array)
    content = content_of(inputs.items.get("items"), ids, inputs.columns, inputs.classes, set(queue))
    return pd.concat([queue, content.astype("str").set_axis(queue.index)], axis=1)
