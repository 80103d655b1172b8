"""The items that a person should look at."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate.scores import Evaluation

_MOST_QUEUED = 1000


def review_queue(encoded: Encoded, posterior: Tensor, evaluation: Evaluation) -> pd.DataFrame:
    """Every overruled item, and those where one more vote is likeliest to change the label."""
    top, label = posterior.topk(2, dim=1)
    n_votes = encoded.problem.votes.per_item
    # A close call with few votes is easy to settle; one that many votes left open is just
    # ambiguous.
    priority = (1 - top[:, 0] + top[:, 1]) / (1 + n_votes).sqrt()
    order = priority.argsort(descending=True, stable=True)
    doubtful = (torch.arange(len(order)) < _MOST_QUEUED) & (top[order, 0] < 0.9)
    rows = order[doubtful | evaluation.overruled[order]]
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
