"""Score labels against majority vote and, where it is given, the truth."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Majority
from crowdgain.models.estimates import Audit, right_shares
from crowdgain.models.votes import BLOCK_CELLS, Votes

N_BINS = 10


@dataclass(frozen=True)
class Evaluation:
    metrics: dict[str, float]
    majority: Tensor  # each item's most voted class
    overruled: Tensor  # a mask: another class had more votes than the label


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


def score_against(posterior: Tensor, truth: Tensor) -> dict[str, float]:
    """Metrics over the items whose truth is known (>= 0)."""
    known = truth >= 0
    if not known.any():
        return {}
    right, brier = (each[known].double() for each in scores(posterior, truth))
    confidence = posterior.amax(1)[known].double()
    bins = (confidence * N_BINS).long().clamp_max(N_BINS - 1)
    return {
        "accuracy": float(right.mean()),
        "brier": float(brier.mean()),
        "calibration_error": float(
            torch.bincount(bins, confidence - right).abs().sum() / len(bins)
        ),
        "n_scored": float(len(bins)),
    }


def audit_metrics(audit: Audit | None) -> dict[str, float]:
    if audit is None:
        return {}
    metrics = {"n_audited": float(len(audit.right))}
    for name in ("accuracy", "majority_accuracy"):
        value, low, high = astuple(getattr(audit, name))
        metrics |= {
            f"audited_{name}": value,
            f"audited_{name}_low": low,
            f"audited_{name}_high": high,
        }
    return metrics


def score_labels(posterior: Tensor, votes: Votes, truth: Tensor, gold: Tensor) -> Evaluation:
    """Gold items are left out of the scores, since they were given their label."""
    truth = truth.masked_fill(gold >= 0, -1)
    confidence, label = posterior.max(1)
    majority, overruled, baseline, ties = [], [], [], 0
    for span, block in votes.blocks:
        shares = Majority(votes.n_classes).posterior(block)
        most, winner = shares.max(1)
        majority.append(winner)
        ties += int((((shares == most[:, None]).sum(1) > 1) & (block.per_item > 0)).sum())
        overruled.append(shares.gather(1, label[span, None])[:, 0] < most)
        baseline.append(torch.stack(scores(shares, truth[span]))[:, truth[span] >= 0])
    metrics = score_against(posterior, truth)
    if metrics:
        metrics["majority_accuracy"], metrics["majority_brier"] = (
            torch.cat(baseline, 1).double().mean(1).tolist()
        )
    metrics |= {
        "n_items": float(votes.n_items),
        "n_votes": float(votes.per_item.double().sum()),
        "n_without_votes": float((votes.per_item == 0).sum()),
        "n_overruled": float(torch.cat(overruled).sum()),
        "n_ties": float(ties),
        "mean_confidence": float(confidence.double().mean()),
    }
    return Evaluation(metrics, torch.cat(majority), torch.cat(overruled))
