"""How well each worker did, with the posterior standing in for the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.agreement import worker_statistics
from crowdgain.models.aggregators.guessing import find_guessing
from crowdgain.tasks.train import Trained


@dataclass(frozen=True)
class Workers:
    table: pd.DataFrame
    confusions: Tensor  # expected counts, workers x classes x labels; empty when too large

    @property
    def metrics(self) -> dict[str, float]:
        flags = self.table["flag"]
        return {
            "n_workers": len(flags),
            "n_workers_guessing": int((flags == "likely spammer").sum()),
            "n_workers_copying": int((flags == "likely copy").sum()),
            "n_workers_unjudged": int((~self.table["judged"] & (flags == "")).sum()),
        }


def judge_workers(trained: Trained) -> Workers:
    encoded, posterior = trained.data, trained.posterior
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
    lift = trained.model.fit.usable(votes, trained.lift)
    guessing, judged = (
        each[:n].numpy() for each in find_guessing(encoded.problem, posterior, lift)
    )
    poor = guessing > constants.FLAG_PROBABILITY
    workers["skill"], workers["kind"] = skill, np.where(sources.is_rule[:n], "rule", "worker")
    workers["flag"] = np.select([copied, poor], ["likely copy", "likely spammer"], "")
    workers["copy_of"] = encoded.workers[original].where(copied, "")
    workers["guessing"], workers["judged"] = guessing, judged
    return Workers(workers, confusions)
