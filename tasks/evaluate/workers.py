"""How well each worker did, with the posterior standing in for the truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.sources.agreement import worker_statistics
from crowdgain.models.sources.guessing import find_guessing
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.kinds.learner import PlainVotes


@dataclass(frozen=True)
class WorkerReview:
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


def judge_workers(data: Encoded, plain: PlainVotes) -> WorkerReview:
    votes = plain.voters.problem.votes
    sources = plain.voters.problem.sources
    columns = worker_statistics(votes, plain.posterior)
    confusions = columns.pop("confusion")
    # A one-class source never varies, so its skill is its lead over guessing.
    chance = votes.mean(plain.posterior)[votes.by_worker.argmax(1)]
    lead = (columns["accuracy"] - chance) / (1 - chance + 1e-9)
    columns["skill"] = lead.where(votes.one_class, columns["skill"])
    by_skill = plain.voters.by_skill(plain.posterior, plain.log_ratio, plain.balance)
    guessing = find_guessing(by_skill, votes.per_worker > 0)

    names = data.schema.workers
    n = len(names)  # the tensors have one more, who stands for new workers
    original = sources.original[:n].numpy()
    is_copy = original != np.arange(n)
    is_spammer = guessing.probability[:n].numpy() > constants.FLAG_PROBABILITY
    table = pd.DataFrame({"worker": names} | {k: v[:n].numpy() for k, v in columns.items()})
    table["kind"] = np.where(sources.is_rule[:n], "rule", "worker")
    table["flag"] = np.select([is_copy, is_spammer], ["likely copy", "likely spammer"], "")
    table["copy_of"] = names[original].where(is_copy, "")
    table["guessing"] = guessing.probability[:n].numpy()
    table["judged"] = guessing.judged[:n].numpy()
    for name, values in data.learner.worker_columns(data.problem, confusions).items():
        table[name] = values[:n].numpy()
    return WorkerReview(table, confusions[:n], plain.classes)
