"""Score labels against majority vote and, where it is given, the truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Majority
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.estimates import Audit, right_shares
from crowdgain.models.votes import Votes

N_BINS = 10


@dataclass(frozen=True)
class Evaluation:
    """The tensors have a row an item. Gold items count as having no truth."""

    metrics: dict[str, float]
    confidence: Tensor
    right: Tensor  # the label's score against the truth; NaN without one
    doubt: Tensor  # how open the label still is
    overruled: Tensor  # a mask: the votes' majority is another label
    tied: Tensor  # a mask: the votes have no one majority
    describe: Callable[[Tensor], dict[str, Any]]  # some items' `label`, `runner_up` and `majority`
    # What each item with a truth adds to a metric. Two fits' differences show the noise.
    parts: dict[str, Tensor]


def scores(posterior: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """Each item's accuracy, a tie among t classes counting 1/t, and its Brier score."""
    k = posterior.shape[1]
    target = (truth[:, None] == torch.arange(k)).float()
    return right_shares(posterior, truth), ((posterior - target) ** 2).sum(1) + (truth >= k)


def right_and_calibrated(right: Tensor, confidence: Tensor) -> dict[str, float]:
    """Over the items that have a truth."""
    right, confidence = right[~right.isnan()].double(), confidence[~right.isnan()].double()
    bins = (confidence * N_BINS).long().clamp_max(N_BINS - 1)
    gap = torch.bincount(bins, confidence - right).abs().sum() / len(bins)
    return {
        "accuracy": float(right.mean()),
        "calibration_error": float(gap),
        "n_scored": float(len(bins)),
    }


def audit_metrics(audit: Audit | None) -> dict[str, float]:
    if audit is None:
        return {}
    metrics = {"n_audited": float(len(audit.right))}
    measures = {"accuracy": audit.accuracy, "majority_accuracy": audit.majority_accuracy}
    for name, interval in (measures | audit.more).items():
        value, low, high = astuple(interval)
        metrics |= {
            f"audited_{name}": value,
            f"audited_{name}_low": low,
            f"audited_{name}_high": high,
        }
    return metrics


def score_classes(
    posterior: Column, votes: AllVotes, truth: Tensor, classes: pd.Index
) -> Evaluation:
    """`truth` has each item's class, or -1."""
    confidence, doubt, ranks, overruled, tied = votes.joined(_beside_majority, posterior)
    known, metrics = truth >= 0, {}
    right = torch.tensor(math.nan).expand(len(truth))
    if known.any():
        right, *others = votes.joined(_against_truth, posterior, truth)
        names = ["brier", *["majority_accuracy", "majority_brier"] * bool(len(votes))]
        metrics = right_and_calibrated(right, confidence) | {
            name: float(each[known].double().mean())
            for name, each in zip(names, others, strict=False)
        }
    if len(votes):
        metrics["n_ties"] = int(tied.count_nonzero())

    def describe(rows: Tensor) -> dict[str, Any]:
        found = zip(("label", "runner_up", "majority"), ranks[rows].T.numpy(), strict=True)
        return {name: classes[each] for name, each in found}

    parts = {"accuracy": right[known] / known.count_nonzero()}
    return Evaluation(metrics, confidence, right, doubt, overruled, tied, describe, parts)


def _beside_majority(votes: Votes, posterior: Tensor) -> tuple[Tensor, ...]:
    """The third has each item's label, runner-up and majority."""
    shares, (confidence, label) = Majority(votes.n_classes).posterior(votes), posterior.max(1)
    second, runner_up = posterior.scatter(1, label[:, None], -1.0).max(1)
    most, winner = shares.max(1)
    tied = ((shares == most[:, None]).sum(1) > 1) & (votes.per_item > 0)
    ranks = torch.stack([label, runner_up, winner], 1).to(torch.int16)
    overruled = shares.gather(1, label[:, None])[:, 0] < most
    return confidence, 1 - confidence + second, ranks, overruled, tied


def _against_truth(votes: Votes, posterior: Tensor, truth: Tensor) -> tuple[Tensor, ...]:
    """The two `scores` of the labels, and then those of majority vote."""
    right, brier = scores(posterior, truth)
    baseline = scores(Majority(votes.n_classes).posterior(votes), truth)
    return right.masked_fill(truth < 0, math.nan), brier, *baseline
