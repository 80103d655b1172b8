"""Score ratings by how far off they are, beside the mean and the median vote."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.votes import Votes
from crowdgain.tasks.evaluate.scores import Evaluation
from crowdgain.tasks.ingest.scale import number_in, numbers_of


def true_values(
    truth: pd.Series | None, ids: pd.Index, classes: list[str], scale: Tensor
) -> Tensor:
    """NaN where there is none. On a scale of numbers, the truth may lie between the ratings."""
    if truth is None:
        return torch.full((len(ids),), math.nan).double()
    values: dict[str, float | None] = dict(zip(classes, scale.tolist(), strict=True))
    if numbers_of(classes):
        values = {name: number_in(name) for name in truth.cat.categories} | values
    return torch.tensor(truth.astype("str").map(values).astype(float).reindex(ids).to_numpy())


def with_rating_scores(
    scored: Evaluation, posterior: Column, votes: AllVotes, truth: Tensor, scale: Tensor
) -> Evaluation:
    """`truth` has each item's value. An item without votes gets the mean or median of them all."""
    score, spread = votes.joined(lambda _, rows: mean_and_spread(rows, scale), posterior)
    metrics = scored.metrics | {"mean_spread": float(spread.double().mean())}
    scored = replace(scored, metrics=metrics, doubt=(spread / scale.diff().mean()).float())
    if not (known := ~truth.isnan()).any():
        return scored
    values, overall = scale.double(), votes.by_worker.sum(0)

    def mean_and_median(block: Votes) -> tuple[Tensor, Tensor]:
        counts = torch.where(block.per_item[:, None] > 0, block.counts(), overall).double()
        below = counts.cumsum(1) / counts.sum(1, True)
        middle = values[(below < 0.5 - 1e-9).sum(1)] + values[(below <= 0.5 + 1e-9).sum(1)]
        return counts @ values / counts.sum(1), middle / 2

    mean, median = (each[known] for each in votes.joined(mean_and_median))
    score, truth = score[known].double(), truth[known]
    for prefix, said in (("", score), ("mean_vote_", mean), ("median_vote_", median)):
        nearest = values[torch.bucketize(said, (values[1:] + values[:-1]) / 2)]
        metrics[f"{prefix}mae"] = float((said - truth).abs().mean())
        metrics[f"{prefix}rmse"] = float((said - truth).square().mean().sqrt())
        metrics[f"{prefix}weighted_kappa"] = float(kappa_by_item(nearest, truth).sum())
    parts = (score - truth).square() / max(metrics["rmse"], 1e-9) / len(truth)
    # The root halves a small change in the mean square.
    return replace(scored, parts=scored.parts | {"rmse": parts / 2})


def kappa_by_item(a: Tensor, b: Tensor) -> Tensor:
    """Numbers that add up to Cohen's kappa with quadratic weights."""
    by_chance = a.var(correction=0) + b.var(correction=0) + (a.mean() - b.mean()) ** 2
    return (1 - (a - b) ** 2 / by_chance.clamp_min(1e-12)) / len(a)
