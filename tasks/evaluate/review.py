"""The items that a person should look at."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch

from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate.scores import Evaluation
from crowdgain.tasks.ingest.cells import renamed
from crowdgain.tasks.ingest.content import content_of
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.set_text import shown

_MOST_QUEUED = 1000
_LEAST_SHOWN = 0.05  # of the probabilities that a source gives


def review_queue(encoded: Encoded, scored: Evaluation) -> pd.DataFrame:
    """Of the items without gold, every overruled one, and those that most need another vote."""
    n_votes = encoded.problem.votes.per_item
    # A close call with few votes is easy to settle; one that many left open is just ambiguous.
    priority = scored.doubt / (1 + n_votes).sqrt()
    order = priority.argsort(descending=True, stable=True)
    doubtful = (torch.arange(len(order)) < _MOST_QUEUED) & (scored.confidence[order] < 0.9)
    rows = order[(doubtful | scored.overruled[order]) & ~encoded.problem.has_gold[order]]
    names = scored.describe(rows)
    return pd.DataFrame({
        "item": encoded.ids[rows.numpy()],
        "reason": np.where(scored.overruled[rows], "overruled", "uncertain"),
        "label": names["label"],
        "confidence": scored.confidence[rows].numpy(),
        "runner_up": names["runner_up"],
        "majority": names["majority"].where(n_votes[rows].numpy() > 0, ""),
        "n_votes": n_votes[rows].long().numpy(),
        "priority": priority[rows].numpy(),
    })  # fmt: skip


def with_votes_and_content(queue: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """All that someone needs to judge the items, as text."""
    ids = pd.Index(queue["item"])
    votes = inputs.votes[inputs.votes["item"].isin(ids)]
    said = votes["worker"].astype("str") + ": " + renamed(votes["label"], shown).astype("str")
    if "probability" in votes:
        shares = votes["probability"]
        said += shares.map(" ({:.0%})".format).astype("str").where(shares < 1, "")
        said = said[shares >= _LEAST_SHOWN]
    joined = said.groupby(votes["item"].astype("str")).agg("; ".join).reindex(ids)
    queue = queue.assign(votes=joined.fillna("").astype("str").array)
    content = content_of(inputs.items.get("items"), ids, inputs.columns, inputs.classes, set(queue))
    return pd.concat([queue, content.astype("str").set_axis(queue.index)], axis=1)
