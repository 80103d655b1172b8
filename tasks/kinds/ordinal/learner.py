"""Ratings are scored by how far off they are, beside the mean and the median vote."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models.aggregators.raters import RaterErrors, Raters
from crowdgain.models.blocks import Column
from crowdgain.models.fits.classes import RatingFit
from crowdgain.models.forecasts import mean_and_spread
from crowdgain.models.problem import ClassProblem
from crowdgain.models.training.ratings import AutoRatings
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.ingest.votes.scale import number_in, numbers_of
from crowdgain.tasks.kinds.learner import Evaluation, Known
from crowdgain.tasks.kinds.single.learner import ClassLearner


class RatingLearner(ClassLearner):
    fit_type = RatingFit
    usual = Raters, AutoRatings

    def score(self, problem: ClassProblem, posterior: Column, truth: Known) -> Evaluation:
        scale = problem.scale
        assert scale is not None
        scored = super().score(problem, posterior, truth)
        score, spread = problem.votes.joined(lambda _, p: mean_and_spread(p, scale), posterior)
        metrics = scored.metrics | {"mean_spread": float(spread.double().mean())}
        parts = dict(scored.parts)
        values = _true_values(truth, scale).masked_fill(problem.has_gold, math.nan)
        known = ~values.isnan()
        if known.any():
            mean, median = _mean_and_median_vote(problem.votes, scale.double())
            for prefix, said in (("", score), ("mean_vote_", mean), ("median_vote_", median)):
                errors = _errors(said[known].double(), values[known], scale.double())
                metrics |= {prefix + name: error for name, error in errors.items()}
            squares = (score[known] - values[known]).square()
            # The root halves a small change in the mean square.
            parts["rmse"] = squares / max(metrics["rmse"], 1e-9) / len(squares) / 2
        return replace(scored, metrics=metrics, parts=parts)

    def worker_columns(self, problem: ClassProblem, confusions: Tensor) -> dict[str, Tensor]:
        errors = RaterErrors.fit(problem)
        return {"bias": errors.bias, "noise": errors.variance.sqrt()}

    def kappas(
        self, problem: ClassProblem, hidden: Votes, posterior: Tensor, weight: Tensor
    ) -> Tensor:
        assert problem.scale is not None
        score, _ = mean_and_spread(posterior, problem.scale)
        return _weighted_kappas(score, problem.scale[hidden.label])


def _true_values(truth: Known, scale: Tensor) -> Tensor:
    """NaN where there is none. On a scale of numbers, the truth may lie between the ratings."""
    labels, ids, classes = truth
    if labels is None:
        return torch.full((len(ids),), math.nan).double()
    values: dict[str, float | None] = dict(zip(classes, scale.tolist(), strict=True))
    if numbers_of(classes):
        values = {name: number_in(name) for name in labels.cat.categories} | values
    return torch.tensor(labels.astype("str").map(values).astype(float).reindex(ids).to_numpy())


def _mean_and_median_vote(votes: AllVotes, scale: Tensor) -> tuple[Tensor, Tensor]:
    """An item without votes gets the mean and the median of them all."""
    overall = votes.by_worker.sum(0)

    def on_block(block: Votes) -> tuple[Tensor, Tensor]:
        counts = torch.where(block.per_item[:, None] > 0, block.counts(), overall).double()
        below = counts.cumsum(1) / counts.sum(1, keepdim=True)
        lower = scale[(below < 0.5 - 1e-9).sum(1)]
        upper = scale[(below <= 0.5 + 1e-9).sum(1)]
        return counts @ scale / counts.sum(1), (lower + upper) / 2

    mean, median = votes.joined(on_block)
    return mean, median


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
