"""How well each worker did, with the posterior standing in for the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.agreement import worker_statistics
from crowdgain.models.aggregators.guessing import find_guessing
from crowdgain.models.aggregators.raters import Raters
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.threads import threads_for
from crowdgain.tasks.evaluate.plain_votes import PlainVotes, as_plain_votes
from crowdgain.tasks.train import Trained


@dataclass(frozen=True)
class Workers:
    table: pd.DataFrame
    confusions: Tensor  # expected counts, workers x classes x labels; empty when too large
    classes: list[str]  # of those

    @property
    def metrics(self) -> dict[str, float]:
        flags = self.table["flag"]
        return {
            "n_workers": len(flags),
            "n_workers_guessing": int((flags == "likely spammer").sum()),
            "n_workers_copying": int((flags == "likely copy").sum()),
            "n_workers_unjudged": int((~self.table["judged"] & (flags == "")).sum()),
        }


@threads_for()
def judge_workers(trained: Trained, plain: PlainVotes | None = None) -> Workers:
    problem, posterior, lift, balance, classes = plain or as_plain_votes(trained)
    encoded, votes, sources = trained.data, problem.votes, problem.sources
    n = len(encoded.workers)
    statistics = {name: value[:n] for name, value in worker_statistics(votes, posterior).items()}
    confusions = statistics.pop("confusion")
    workers = pd.DataFrame(
        {"worker": encoded.workers, **{k: v.numpy() for k, v in statistics.items()}}
    )
    original = sources.original[:n].numpy()
    one_class, copied = votes.one_class[:n].numpy(), original != np.arange(n)
    # A one-class source never varies, so its skill is its lead over guessing.
    shares = votes.mean(posterior)[votes.by_worker[:n].argmax(1)].numpy()
    skill = np.where(
        one_class, (workers["accuracy"] - shares) / (1 - shares + 1e-9), workers["skill"]
    )
    guessing, judged = (
        each[:n].numpy() for each in find_guessing(problem, posterior, lift, balance)
    )
    poor = guessing > constants.FLAG_PROBABILITY
    workers["skill"], workers["kind"] = skill, np.where(sources.is_rule[:n], "rule", "worker")
    workers["flag"] = np.select([copied, poor], ["likely copy", "likely spammer"], "")
    workers["copy_of"] = encoded.workers[original].where(copied, "")
    workers["guessing"], workers["judged"] = guessing, judged
    if problem.scale is not None:
        raters = Raters.fit(problem)
        workers["bias"], workers["noise"] = (
            raters.bias[:n].numpy(),
            raters.variance[:n].sqrt().numpy(),
        )
    elif isinstance(encoded.problem, SetProblem):
        cast, ticks = (
            each.by_worker.sum(1)[:n]
            for each in (encoded.problem.votes.cast, encoded.problem.votes.ticks)
        )
        workers["n_votes"], workers["ticks"] = cast.round().long().numpy(), (ticks / cast).numpy()
        workers["precision"] = (confusions[:, 1, 1] / confusions[:, :, 1].sum(1)).numpy()
        workers["recall"] = (confusions[:, 1, 1] / confusions[:, 1].sum(1)).numpy()
    return Workers(workers, confusions, classes)
