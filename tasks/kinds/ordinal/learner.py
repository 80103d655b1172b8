"""Ratings are scored by how far off they are, beside the mean and the median vote."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.aggregators.raters import RaterErrors, Raters
from crowdgain.models.columns import Column, SparseColumn
from crowdgain.models.fits.classes import RatingFit
from crowdgain.models.fits.fit import Fit
from crowdgain.models.forecasts import mean_and_spread
from crowdgain.models.problem import ClassProblem
from crowdgain.models.training.ratings import AutoRatings
from crowdgain.models.votes import Votes
from crowdgain.tasks.kinds.learner import Evaluation, LabelsById
from crowdgain.tasks.kinds.scale import number_in, numbers_of
from crowdgain.tasks.kinds.single.learner import ClassLearner


class RatingLearner(ClassLearner):
    fit_type = RatingFit
    usual = Raters, AutoRatings

    def score(
        self, problem: ClassProblem, posterior: Column, label: Column, truth: LabelsById
    ) -> Evaluation:
        scale = problem.scale
        assert scale is not None
        scored = super().score(problem, posterior, label, truth)
        votes = problem.votes
        spreads = votes.total(lambda _, p: mean_and_spread(p, scale)[1].double().sum(), posterior)
        metrics = scored.metrics | {"mean_spread": float(spreads / votes.n_items)}
        parts = dict(scored.by_item)
        true_values = _true_values(truth, scale).without(problem.gold.rows)
        if not true_values.values.isnan().all():
            on_block = partial(_beside_truth, scale, votes.by_worker.sum(0))
            values, score, mean, median = votes.gathered(on_block, posterior, true_values)
            for prefix, said in (("", score), ("mean_vote_", mean), ("median_vote_", median)):
                errors = _errors(said.double(), values, scale.double())
                metrics |= {prefix + name: error for name, error in errors.items()}
            squares = (score - values).square()
            # The root halves a small change in the mean square.
            rmse = max(metrics["rmse"], 1e-9)
            parts["rmse"] = (
                true_values.rows[~true_values.values.isnan()],
                (rmse + squares / rmse) / 2,
            )
        return replace(scored, metrics=metrics, by_item=parts)

    def worker_columns(
        self, problem: ClassProblem, fit: Fit, confusions: Tensor
    ) -> dict[str, Tensor]:
        errors = RaterErrors.fit(problem)
        return {"bias": errors.bias, "noise": errors.variance.sqrt()}

    def consensus(self, votes: Votes) -> Tensor:
        """Two ratings that are next to each other count as one answer."""
        shares = votes.shares()
        return (shares[:, 1:] + shares[:, :-1]).amax(1).clamp_max(1)

    def kappas(
        self, problem: ClassProblem, hidden: Votes, posterior: Tensor, weight: Tensor
    ) -> Tensor:
        assert problem.scale is not None
        score, _ = mean_and_spread(posterior, problem.scale)
        return _weighted_kappas(score, problem.scale[hidden.label])


def _true_values(truth: LabelsById, scale: Tensor) -> SparseColumn:
    """NaN where there is none. On a scale of numbers, the truth may lie between the ratings."""

    def of_label(labels: pd.Index) -> NDArray[np.float64]:
        values: dict[str, float | None] = dict(zip(truth.classes, scale.tolist(), strict=True))
        if numbers_of(truth.classes):
            values = {name: number_in(name) for name in labels} | values
        return np.array([values.get(name) for name in labels], float)

    return truth.column(of_label, usual=math.nan)


def _beside_truth(
    scale: Tensor, overall: Tensor, block: Votes, posterior: Tensor, truth: Tensor
) -> tuple[Tensor, ...]:
    """The truth of the items that have one, and their score, mean vote and median vote.

    An item without votes gets the mean and the median of them all, which `overall` counts.
    """
    known = ~truth.isnan()
    score, _ = mean_and_spread(posterior[known], scale)
    counts = torch.where(block.per_item[:, None] > 0, block.counts(), overall)[known].double()
    below = counts.cumsum(1) / counts.sum(1, keepdim=True)
    lower = scale.double()[(below < 0.5 - 1e-9).sum(1)]
    upper = scale.double()[(below <= 0.5 + 1e-9).sum(1)]
    return truth[known], score, counts @ scale.double() / counts.sum(1), (lower + upper) / 2


def _errors(said: Tensor, truth: Tensor, scale: Tensor) -> dict[str, float]:
    nearest = scale[torch.bucketize(said, (scale[1:] + scale[:-1]) / 2)]
    return {
        "mae": float((said - truth).abs().mean()),
        "rmse": float((said - truth).square().mean().sqrt()),
        "weighted_kappa": float(_weighted_kappas(nearest, truth).sum()),
    }


def _weighted_kappas(a: Tensor, b: Tensor) -> Tensor:
    """Numbers that add up to Cohen's kappa with quadratic weights."""
    by_chance = a.var(correction=0) + b.var(correction=0) + (a.mean() - b.mean()) ** 2
    return (1 - (a - b) ** 2 / by_chance.clamp_min(1e-12)) / len(a)


LEARNER = RatingLearner()
