"""How well each worker did, with the posterior standing in for the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from crowdgain.models.aggregators.agreement import worker_statistics
from crowdgain.tasks.encode import Encoded

_SPAM_VOTES, _SPAM_SKILL = 15, 0.12


@dataclass(frozen=True)
class Workers:
    table: pd.DataFrame
    confusions: Tensor  # expected counts, workers x classes x labels; empty when too large


def judge_workers(encoded: Encoded, posterior: Tensor) -> Workers:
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
    return Workers(workers, confusions)
