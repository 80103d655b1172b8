"""Score sets of labels, beside the classes that most of an item's votes tick."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.estimates import f1_by_item
from crowdgain.models.sets.ballots import Ballots
from crowdgain.models.sets.fitted import chosen_and_confidence
from crowdgain.tasks.evaluate.scores import Evaluation, right_and_calibrated
from crowdgain.tasks.ingest.set_text import set_text, shown


def score_sets(posterior: Tensor, votes: Ballots, truth: Tensor, classes: pd.Index) -> Evaluation:
    """`truth` is a `class_table`. A set is right only if it is exactly the true one."""
    (chosen, confidence), shares = chosen_and_confidence(posterior), votes.shares()
    known, doubt = truth[:, 0] >= 0, posterior.minimum(1 - posterior)
    right, parts = torch.full((len(known),), math.nan), {}
    metrics: dict[str, float] = {}
    if known.any():
        target = truth[known] > 0
        for prefix, p in (("majority_", shares), ("", posterior)):
            p = torch.nn.functional.pad(
                p[known], (0, 1)
            )  # a true member that is no class is missed
            said, f1 = p > 0.5, f1_by_item(p > 0.5, target)
            sizes, right[known] = said.sum(0) + target.sum(0), (said == target).all(1).float()
            metrics |= {
                f"{prefix}accuracy": float(right[known].mean()),
                f"{prefix}micro_f1": float(f1.mean()),
                f"{prefix}macro_f1": float((2 * (said & target).sum(0) / sizes).nanmean()),
                f"{prefix}brier": float((p - target.float()).square().sum(1).mean()) / len(classes),
            }
        metrics |= right_and_calibrated(right, confidence)
        parts = {"accuracy": right[known] / len(f1), "micro_f1": f1 / len(f1)}
    tied = (shares == 0.5).any(1)
    metrics |= {
        "n_ties": float(tied.sum()),
        "mean_set_size": float(chosen.sum(1).float().mean()),
    }
    overruled = ((chosen != (shares > 0.5)) & (shares != 0.5)).any(1) & (votes.per_item > 0)

    def describe(rows: Tensor) -> dict[str, Any]:
        closest = torch.nn.functional.one_hot(doubt[rows].argmax(1), len(classes)).bool()
        found = {
            "label": chosen[rows],
            "runner_up": chosen[rows] ^ closest,
            "majority": shares[rows] > 0.5,
        }
        return {
            name: pd.Index([shown(set_text(classes[row])) for row in masks.numpy()], dtype="str")
            for name, masks in found.items()
        }

    return Evaluation(
        metrics, confidence, right, 2 * doubt.sum(1), overruled, tied, describe, parts
    )
