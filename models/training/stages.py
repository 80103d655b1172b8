"""One stage of training: h_B or h_A is fitted while the other is held. Each is checkpointed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, with_gold
from crowdgain.models.aggregators.likelihood import Likelihood, LikelihoodFit
from crowdgain.models.aggregators.raters import Raters
from crowdgain.models.ascent import Report
from crowdgain.models.classifiers.forecaster import Forecaster, calibrated_lift
from crowdgain.models.classifiers.networks import Shape, restore_network, unprefixed
from crowdgain.models.features import Features
from crowdgain.models.kernels import log_softmax
from crowdgain.models.objectives.gains import Mig, Objective, feature_gain
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.calibration import feature_sharpness
from crowdgain.models.training.folds import FoldJob, train_folds, training_rows
from crowdgain.models.training.weights import fit_weights
from crowdgain.models.votes import Votes

_MOST_CELLS = 2**19


class FeatureFit(NamedTuple):
    forecaster: Forecaster
    lift: Tensor  # log(h_A / p) for the training items, out of fold
    penalty: float
    gain: float  # nats an item by which h_A forecasts held-out votes better than the prior


@dataclass(frozen=True)
class _Classes:
    """The `Target` of h_A where an item has one class."""

    items: Tensor  # those that training draws, in order; the next two are of these
    votes: Votes
    gold: Tensor
    blend: Blend
    objective: Objective

    @property
    def penalty_scale(self) -> float:
        return self.objective.scale(self.votes.n_classes) if isinstance(self.objective, Mig) else 1

    def forecast(self, logits: Tensor) -> Tensor:
        return log_softmax(logits + self.blend.prior.log())

    def gain(self, forecast: Tensor, rows: Tensor, in_a: Tensor) -> Tensor:
        rows = torch.searchsorted(self.items, rows)
        votes, gold, in_b = self.votes.take(rows), self.gold[rows], torch.ones(len(rows))
        return feature_gain(self.objective, forecast, self.blend, votes, gold, in_a, in_b)


@dataclass(frozen=True)
class Stages:
    problem: Problem
    features: Features | None
    settings: Settings
    observer: Observer

    def fit_votes(self, stage: str, objective: Objective, lift: Tensor | None) -> Aggregator:
        """h_B against `lift`, the log of h_A / p, or from the votes alone."""
        present = torch.zeros(0) if self.features is None else self.features.present

        def work(report: Report) -> dict[str, Tensor]:
            if isinstance(objective, Likelihood) and self.problem.has_raters:
                return vars(Raters.fit(self.problem, lift, report).aggregator())
            if isinstance(objective, Likelihood):
                return vars(LikelihoodFit(self.problem, objective, lift, report).model)
            seed = self.settings.seed
            return vars(fit_weights(self.problem, objective, lift, present, seed, report))

        return Aggregator(**self.observer.once(stage, work))

    def fit_and_score(self, stage: str, family: Likelihood) -> tuple[Aggregator, float]:
        """h_B from the votes alone, and the mean log score of its forecasts of held-out votes."""

        def work(report: Report) -> dict[str, Tensor]:
            fit = LikelihoodFit(self.problem, family, None, report)
            return vars(fit.model) | {"score": fit.vote_score()}

        tensors = dict(self.observer.once(stage, work))
        score = float(tensors.pop("score"))
        return Aggregator(**tensors), score

    def fit_features(
        self,
        stage: str,
        objective: Objective,
        blend: Blend,
        penalties: tuple[float, ...],
        worth: float,
    ) -> FeatureFit:
        """h_A against `blend`, at the penalty and sharpness that best forecast held-out votes.
        `worth` then scales the sharpness, for features that share some of the votes' mistakes."""
        problem, features, settings = self.problem, self.features, self.settings
        assert features is not None
        k = problem.votes.n_classes
        shape = Shape.of(features, k, settings.network, problem.scale)
        drawn = training_rows(features, problem.has_votes, settings)
        target = _Classes(drawn, problem.votes.take(drawn), problem.gold[drawn], blend, objective)
        job = FoldJob(features, shape, problem.has_votes, target, penalties, settings)
        trained = self.observer.once(stage, partial(train_folds, job, self.observer))

        present, held_out = features.present, trained["held_out"]
        rows = (present & problem.has_votes).nonzero()[:, 0]
        rows = rows[:: -(-len(rows) * k // _MOST_CELLS)]
        evidence = with_gold(blend.evidence(problem.votes.take(rows)), problem.gold[rows])
        averages = [(present.float() @ log_a.exp() / present.sum()) + 1e-9 for log_a in held_out]
        # h_A can read a rule's trigger, so forecasting rules well is no reason to be bolder.
        most = 1.0 if problem.sources.mostly_rules else torch.inf
        tried = [
            feature_sharpness(log_a[rows] - average.log(), average, evidence, most)
            for log_a, average in zip(held_out, averages, strict=True)
        ]
        best = tried.index(max(tried))
        (gain, power, trusted), average = tried[best], averages[best]
        network = restore_network(shape, unprefixed(f"{best}/", trained), settings.network)
        lift = calibrated_lift(held_out[best], average, worth * power).mul_(present[:, None])
        forecaster = Forecaster(network, blend.prior.log(), average, worth * power, trusted)
        return FeatureFit(forecaster, lift, penalties[best], gain)
