"""Score classes against majority vote and, where it is given, the truth."""

import math
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.blocks import Column
from crowdgain.models.forecasts import right_shares
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.kinds.learner import Evaluation, accuracy_and_calibration


def score_classes(
    posterior: Column, votes: AllVotes, truth: Tensor, classes: pd.Index
) -> Evaluation:
    """`truth` has each item's class, or -1."""
    confidence, ranks, overruled, tied = votes.joined(_beside_majority, posterior)
    known = truth >= 0
    right = torch.tensor(math.nan).expand(len(truth))
    metrics = {}
    if known.any():
        right, brier, *of_majority = votes.joined(_against_truth, posterior, truth)
        metrics = accuracy_and_calibration(right, confidence)
        by_item = {"brier": brier}
        if len(votes):
            by_item["majority_accuracy"], by_item["majority_brier"] = of_majority
        metrics |= {name: float(each[known].double().mean()) for name, each in by_item.items()}
    if len(votes):
        metrics["n_ties"] = int(tied.count_nonzero())

    def describe(rows: Tensor) -> dict[str, Any]:
        label, runner_up, majority = (classes[each] for each in ranks[rows].T.numpy())
        return {"label": label, "runner_up": runner_up, "majority": majority}

    parts = {"accuracy": right[known] / known.count_nonzero()}
    return Evaluation(metrics, confidence, right, overruled, tied, describe, parts)


def scores(posterior: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """Each item's accuracy, a tie among t classes counting 1/t, and its Brier score."""
    k = posterior.shape[1]
    target = (truth[:, None] == torch.arange(k)).float()
    return right_shares(posterior, truth), ((posterior - target) ** 2).sum(1) + (truth >= k)


def _beside_majority(votes: Votes, posterior: Tensor) -> tuple[Tensor, ...]:
    """The second has each item's label, runner-up and majority."""
    shares = votes.shares()
    confidence, label = posterior.max(1)
    runner_up = posterior.scatter(1, label[:, None], -1.0).argmax(1)
    most, winner = shares.max(1)
    tied = ((shares == most[:, None]).sum(1) > 1) & (votes.per_item > 0)
    ranks = torch.stack([label, runner_up, winner], 1).to(torch.int16)
    overruled = shares.gather(1, label[:, None])[:, 0] < most
    return confidence, ranks, overruled, tied


def _against_truth(votes: Votes, posterior: Tensor, truth: Tensor) -> tuple[Tensor, ...]:
    """The two `scores` of the labels, and then those of majority vote."""
    right, brier = scores(posterior, truth)
    return right.masked_fill(truth < 0, math.nan), brier, *scores(votes.shares(), truth)
