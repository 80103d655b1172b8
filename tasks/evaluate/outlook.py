"""What more votes would add to the accuracy, so that the user knows when to stop."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.next_votes import expected_gain
from crowdgain.tasks.train import Trained


@dataclass(frozen=True)
class Outlook:
    n_right: NDArray[np.float64]  # the labels that each number of votes, from 0, would put right
    n_items: int
    worker_accuracy: float
    budgets: ClassVar[tuple[int, ...]] = (100, 500, 1000)

    def gain(self, n_votes: int) -> float:
        """In accuracy."""
        return float(self.n_right[n_votes]) / self.n_items

    @property
    def metrics(self) -> dict[str, float]:
        return {f"expected_gain_{budget}": self.gain(budget) for budget in self.budgets}


def outlook_of(trained: Trained, priority: Tensor, workers: pd.DataFrame) -> Outlook:
    """`priority` has a number for each item, and `workers` is the table of workers.csv."""
    problem = trained.data.problem
    most = max(Outlook.budgets)
    items = priority.topk(min(most, len(priority))).indices
    is_wanted = torch.zeros(len(priority), dtype=torch.bool).index_fill_(0, items, True)
    pieces = problem.votes.each(lambda _, rows, own: rows[own], trained.posterior, is_wanted)
    posterior = torch.cat(list(pieces))

    measured = workers[workers["kind"] == "worker"].dropna(subset="accuracy")
    accuracy = constants.USUAL_ACCURACY
    if len(measured):
        accuracy = float(np.average(measured["accuracy"], weights=measured["n_votes"]))
    n_right = expected_gain(posterior, problem.votes.per_item[is_wanted], accuracy, most)
    return Outlook(n_right.numpy(), len(priority), accuracy)
