"""Score sets of labels, beside the classes that most of an item's votes tick."""

from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from crowdgain.models.ballots import Ballots
from crowdgain.models.blocks import rows_of
from crowdgain.models.forecasts import f1_by_class, f1_by_item, set_confidence
from crowdgain.tasks.ingest.tables.set_text import sets_in_words
from crowdgain.tasks.kinds.learner import Evaluation, accuracy_and_calibration


def score_sets(
    posterior: Tensor, chosen: Tensor, votes: Ballots, truth: Tensor, classes: pd.Index
) -> Evaluation:
    """`truth` is 1 or 0 for each class and then for any other, or -1 throughout. A set is right
    only if it is exactly the true one."""
    confidence = set_confidence(posterior, chosen)
    doubt = posterior.minimum(1 - posterior)
    shares = votes.shares()
    known = truth[:, 0] >= 0
    right = torch.zeros(0)
    metrics = {}
    parts = {}
    if known.any():
        target = truth[known] > 0
        of_majority = _measures(shares[known], shares[known] > 0.5, target)
        metrics = {f"majority_{name}": value for name, value in of_majority.items()}
        metrics |= _measures(posterior[known], chosen[known], target)
        said = pad(chosen[known], (0, 1))
        right = (said == target).all(1).float()
        metrics |= accuracy_and_calibration(right, confidence[known])
        parts["accuracy"] = rows_of(known), right
        parts["micro_f1"] = rows_of(known), f1_by_item(said, target)
    tied = (shares == 0.5).any(1)
    metrics["n_ties"] = float(tied.sum())
    metrics["mean_set_size"] = float(chosen.sum(1).float().mean())
    overruled = ((chosen != (shares > 0.5)) & (shares != 0.5)).any(1) & (votes.per_item > 0)

    def describe(rows: Tensor) -> dict[str, Any]:
        closest = one_hot(doubt[rows].argmax(1), len(classes)).bool()
        has_majority = (votes.per_item[rows] > 0) & ~tied[rows]
        return {
            "label": sets_in_words(chosen[rows], classes),
            "runner_up": sets_in_words(chosen[rows] ^ closest, classes),
            "majority": sets_in_words(shares[rows] > 0.5, classes).where(has_majority.numpy(), ""),
        }

    return Evaluation(metrics, confidence, overruled, right, confidence[known], describe, parts)


def _measures(forecast: Tensor, chosen: Tensor, target: Tensor) -> dict[str, float]:
    n_classes = forecast.shape[1]
    forecast = pad(forecast, (0, 1))  # a true member that is no class is missed
    said = pad(chosen, (0, 1))
    f1 = f1_by_class((said & target).sum(0), said.sum(0), target.sum(0))
    return {
        "accuracy": float((said == target).all(1).float().mean()),
        "micro_f1": float(f1_by_item(said, target).mean()),
        "macro_f1": float(f1.nanmean()),
        "brier": float((forecast - target.float()).square().sum(1).mean()) / n_classes,
    }
