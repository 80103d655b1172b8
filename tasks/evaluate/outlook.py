"""What more votes would add to the accuracy, so that the user knows when to stop."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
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


def outlook_of(trained: Trained, in_need: Tensor, workers: pd.DataFrame) -> Outlook:
    """`in_need` are the items with the highest priority, and `workers` is workers.csv."""
    votes = trained.data.problem.votes
    most = max(Outlook.budgets)
    items = in_need[:most]
    measured = workers[workers["kind"] == "worker"].dropna(subset="accuracy")
    accuracy = constants.USUAL_ACCURACY
    if len(measured):
        accuracy = float(np.average(measured["accuracy"], weights=measured["n_votes"]))
    n_right = expected_gain(trained.posterior[items], votes.take(items).per_item, accuracy, most)
    return Outlook(n_right.numpy(), votes.n_items, accuracy)
