"""Score classes against majority vote and, where it is given, the truth."""

from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from crowdgain.models.columns import Column, SparseColumn
from crowdgain.models.forecasts import class_credit, f1_by_class
from crowdgain.models.kernels import top
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.kinds.learner import Evaluation, accuracy_and_calibration


def score_classes(
    posterior: Column, label: Column, votes: AllVotes, truth: SparseColumn, classes: pd.Index
) -> Evaluation:
    """`truth` has each item's class, or -1."""
    confidence, ranks, overruled, tied = votes.column(_beside_majority, posterior, label)
    said = right = torch.zeros(0)
    metrics = {}
    if len(truth.rows):
        said, right, brier, *of_majority = votes.gathered(_against_truth, posterior, label, truth)
        metrics = accuracy_and_calibration(right, said)
        ours, majority = votes.total(_class_counts, posterior, label, truth)
        metrics["macro_f1"] = float(f1_by_class(*ours).nanmean())
        metrics["largest_class_accuracy"] = float(truth.values.bincount().max() / len(right))
        by_item = {"brier": brier}
        if len(votes):
            by_item["majority_accuracy"], by_item["majority_brier"] = of_majority
            metrics["majority_macro_f1"] = float(f1_by_class(*majority).nanmean())
        metrics |= {name: float(each.double().mean()) for name, each in by_item.items()}
    if len(votes):
        metrics["n_ties"] = int(votes.sum(tied))

    def describe(rows: Tensor) -> dict[str, Any]:
        names = pd.Index([*classes, ""], dtype="str")
        label, runner_up, majority = (names[each] for each in ranks[rows].T.numpy())
        return {"label": label, "runner_up": runner_up, "majority": majority}

    parts = {"accuracy": (truth.rows, right)} if len(right) else {}
    return Evaluation(metrics, confidence, overruled, right, said, describe, parts)


def scores(posterior: Tensor, label: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """Each item's accuracy, a tie among t classes counting 1/t, and its Brier score."""
    k = posterior.shape[1]
    target = (truth[:, None] == torch.arange(k)).float()
    right = (class_credit(posterior, label) * target).sum(1)
    return right, ((posterior - target) ** 2).sum(1) + (truth >= k)


def _beside_majority(votes: Votes, posterior: Tensor, label: Tensor) -> tuple[Tensor, ...]:
    """The second has each item's label, runner-up and majority, which is -1 if there is none."""
    shares = votes.shares()
    confidence = posterior.gather(1, label[:, None])[:, 0]
    _, runner_up = top(posterior.scatter(1, label[:, None], -1.0))
    most, winner = top(shares)
    tied = ((shares == most[:, None]).sum(1) > 1) & (votes.per_item > 0)
    majority = winner.masked_fill(tied | (votes.per_item == 0), -1)
    ranks = torch.stack([label, runner_up, majority], 1).to(torch.int16)
    overruled = shares.gather(1, label[:, None])[:, 0] < most
    return confidence, ranks, overruled, tied


def _against_truth(
    votes: Votes, posterior: Tensor, label: Tensor, truth: Tensor
) -> tuple[Tensor, ...]:
    """Of the items with a truth: the confidence, the labels' `scores`, and majority vote's."""
    known = truth >= 0
    confidence = posterior.gather(1, label[:, None])[known, 0]
    shares = votes.shares()[known]
    ours = scores(posterior[known], label[known], truth[known])
    return confidence, *ours, *scores(shares, shares.argmax(1), truth[known])


def _class_counts(
    votes: Votes, posterior: Tensor, label: Tensor, truth: Tensor
) -> tuple[Tensor, Tensor]:
    """What `f1_by_class` takes, for the labels and for majority vote.

    The last column is for a truth that is no class.
    """
    known = truth >= 0
    target = truth[known, None] == torch.arange(votes.n_classes + 1)

    def counts(forecast: Tensor, label: Tensor) -> Tensor:
        credit = pad(class_credit(forecast, label), (0, 1)).double()
        return torch.stack([(credit * target).sum(0), credit.sum(0), target.sum(0)])

    shares = votes.shares()[known]
    return counts(posterior[known], label[known]), counts(shares, shares.argmax(1))
