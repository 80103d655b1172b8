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
from crowdgain.models.estimates import Audit, right_shares
from crowdgain.models.votes import BLOCK_CELLS, Votes

N_BINS = 10


@dataclass(frozen=True)
class Evaluation:
    """The tensors have a row an item. Gold items count as having no truth."""

    metrics: dict[str, float]
    confidence: Tensor
    right: Tensor  # the label's score against the truth; NaN without one
    doubt: Tensor  # how open the label still is
    overruled: Tensor  # a mask: the votes' majority is another label
    describe: Callable[[Tensor], dict[str, Any]]  # some items' `label`, `runner_up` and `majority`
    # What each item with a truth adds to a metric. Two fits' differences show the noise.
    parts: dict[str, Tensor]


def scores(posterior: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """Each item's accuracy, a tie among t classes counting 1/t, and its Brier score."""
    k = posterior.shape[1]
    right, brier = [], []
    size = max(1, BLOCK_CELLS // k)
    for p, y in zip(posterior.split(size), truth.split(size), strict=True):
        target = y[:, None] == torch.arange(k)
        right.append(right_shares(p, y))
        brier.append(((p - target.float()) ** 2).sum(1) + (y >= k))
    return torch.cat(right), torch.cat(brier)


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


def score_classes(posterior: Tensor, votes: Votes, truth: Tensor, classes: pd.Index) -> Evaluation:
    """`truth` has each item's class, or -1."""
    known, (confidence, label) = truth >= 0, posterior.max(1)
    majority, overruled, baseline, ties = [], [], [], 0
    for span, block in votes.blocks:
        shares = Majority(votes.n_classes).posterior(block)
        most, winner = shares.max(1)
        majority.append(winner)
        ties += int((((shares == most[:, None]).sum(1) > 1) & (block.per_item > 0)).sum())
        overruled.append(shares.gather(1, label[span, None])[:, 0] < most)
        baseline.append(torch.stack(scores(shares, truth[span]))[:, known[span]])
    right, brier = scores(posterior, truth)
    right, metrics = right.masked_fill(~known, math.nan), {}
    if known.any():
        metrics = right_and_calibrated(right, confidence) | {
            "brier": float(brier[known].double().mean())
        }
    if len(votes) and known.any():
        metrics["majority_accuracy"], metrics["majority_brier"] = (
            torch.cat(baseline, 1).double().mean(1).tolist()
        )
    if len(votes):
        metrics["n_ties"] = ties
    second, runner_up = (each[:, 1] for each in posterior.topk(2, dim=1))

    def describe(rows: Tensor) -> dict[str, Any]:
        found = {"label": label, "runner_up": runner_up, "majority": torch.cat(majority)}
        return {name: classes[each[rows].numpy()] for name, each in found.items()}

    doubt, parts = 1 - confidence + second, {"accuracy": right[known] / known.sum()}
    return Evaluation(metrics, confidence, right, doubt, torch.cat(overruled), describe, parts)
