"""What a person should look at: the workers, and the doubtful items."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.agreement import krippendorff_alpha, worker_statistics
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate import Evaluation

_SPAM_VOTES, _SPAM_SKILL = 15, 0.12
_MOST_QUEUED = 1000


@dataclass(frozen=True)
class Review:
    workers: pd.DataFrame
    confusions: Tensor  # expected counts, workers x classes x labels; empty when too large
    queue: pd.DataFrame
    alpha: float


def review(encoded: Encoded, posterior: Tensor, evaluation: Evaluation) -> Review:
    votes, sources, n = encoded.problem.votes, encoded.problem.sources, len(encoded.workers)
    statistics = {name: value[:n] for name, value in worker_statistics(votes, posterior).items()}
    confusions = statistics.pop("confusion")
    workers = pd.DataFrame(
        {"worker": encoded.workers, **{k: v.numpy() for k, v in statistics.items()}}
    )
    original = sources.original[:n].numpy()
    one_class, copied = votes.one_class[:n].numpy(), original != np.arange(n)
    # A one-class source never varies, so its skill is its lead over guessing.
    shares = posterior.mean(0)[votes.by_worker[:n].argmax(1)].numpy()
    skill = np.where(
        one_class, (workers["accuracy"] - shares) / (1 - shares + 1e-9), workers["skill"]
    )
    poor = (workers["n_votes"] >= _SPAM_VOTES) & (skill < _SPAM_SKILL)
    workers["skill"], workers["kind"] = skill, np.where(sources.is_rule[:n], "rule", "worker")
    workers["flag"] = np.select([copied, poor], ["likely copy", "likely spammer"], "")
    workers["copy_of"] = encoded.workers[original].where(copied, "")
    return Review(
        workers, confusions, _queue(encoded, posterior, evaluation), krippendorff_alpha(votes)
    )


def _queue(encoded: Encoded, posterior: Tensor, evaluation: Evaluation) -> pd.DataFrame:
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
