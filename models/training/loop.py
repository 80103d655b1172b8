"""Train h_A and h_B together, by turns, on one gain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, Majority, with_gold
from crowdgain.models.aggregators.likelihood import Likelihood, fit_likelihood
from crowdgain.models.ascent import Report
from crowdgain.models.classifiers.forecaster import Forecaster, calibrated_lift
from crowdgain.models.classifiers.networks import Shape, restore_network, under
from crowdgain.models.features import Features
from crowdgain.models.objectives import OBJECTIVES, Objective, ProperScore
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training import auto
from crowdgain.models.training.calibration import caution, feature_sharpness, vote_overlap
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.folds import FoldJob, train_folds
from crowdgain.models.training.weights import fit_weights

_PENALTIES = (0.1, 0.6, 4.0)
# Held-out votes cannot choose for rules: the h_A that forecasts them best has only memorised them.
_RULE_PENALTY = 1.0
_MANY_ITEMS = 50_000  # past this the penalty hardly matters, and trying several only costs time
_MOST_ROUNDS = 5
_SETTLED = 0.04  # how far h_B's forecasts may move in a round that ends the training
_MOST_CELLS = 2**19


def train(
    problem: Problem, features: Features | None, settings: Settings, observer: Observer
) -> tuple[Fit, Tensor | None]:
    """The fit, and log(h_A / p) for the training items, out of fold.

    h_B is first fitted to the votes alone. Each round then trains h_A against h_B, in folds, and
    h_B against the out-of-fold h_A, which cannot have memorised the item's own votes.
    """
    if settings.objective == "majority":
        return Fit(Majority(problem.votes.n_classes)), None
    with torch.enable_grad():
        return _Training(problem, features, settings, observer).run()


class _Training:
    def __init__(
        self, problem: Problem, features: Features | None, settings: Settings, observer: Observer
    ) -> None:
        self.problem, self.features = problem, features
        self.settings, self.observer = settings, observer
        self.reads_rules = problem.sources.mostly_rules and not problem.silence_speaks
        self.penalties = (_RULE_PENALTY,) if self.reads_rules else _PENALTIES
        if problem.votes.n_items > _MANY_ITEMS:
            self.penalties = self.penalties[1:2] or self.penalties
        if settings.penalty is not None:
            self.penalties = (settings.penalty,)
        self.choices: dict[str, str] = {}
        self.objectives: dict[str, Objective]
        if not isinstance(settings.objective, str):
            self.objectives = {"custom": ProperScore(settings.objective)}
        elif settings.objective == "auto":
            self.objectives, self.choices["objective"] = auto.candidates(problem)
        else:
            self.objectives = {settings.objective: OBJECTIVES[settings.objective]}

    def run(self) -> tuple[Fit, Tensor | None]:
        blend, forecaster, lift = self._fit_votes("start", None), None, None
        if self.features is not None and (self.features.present & self.problem.has_votes).any():
            blend, forecaster, lift = self._alternate(self.features, blend)
        if self.settings.objective == "auto":
            weights = zip(self.objectives, blend.weights, strict=True)
            mix = ", ".join(f"{name} {weight:.2f}" for name, weight in weights)
            self.choices["objective"] = f"{mix}: {self.choices['objective']}"
        if self.problem.silence_speaks:
            self.choices["abstention"] = "counts as evidence: the rules fire independently"
        return Fit(blend, forecaster, self.choices), lift

    def _alternate(self, features: Features, blend: Blend) -> tuple[Blend, Forecaster, Tensor]:
        # Where workers cannot check each other, "weak features" and "poor workers" fit the votes
        # equally well, and more rounds only drift from the first toward the second.
        n_votes = self.problem.votes.per_item
        most = _MOST_ROUNDS if n_votes.sum() >= 1.5 * (n_votes > 0).sum() else 1
        for number in range(1, (self.settings.rounds or most) + 1):
            forecaster, lift = self._fit_features(number, features, blend)
            if not forecaster.trusted:
                break
            if self.reads_rules:  # h_A echoes the rules that it reads, so it cannot judge them
                if self.problem.prior is None:
                    blend = Blend([replace(blend.members[0], prior=forecaster.average)], [1.0])
                break
            before, blend = blend, self._fit_votes(f"round{number}", lift)
            if self.settings.rounds is None and self._moved(before, blend) < _SETTLED:
                break
        return blend, forecaster, lift

    def _moved(self, before: Blend, after: Blend) -> float:
        votes = self.problem.held_out[1]
        change = (before.posterior(votes) - after.posterior(votes)).abs().sum(1) / 2
        return float(change[votes.per_item > 0].mean())

    def _stage(self, name: str, work: Callable[[Report], dict[str, Tensor]]) -> dict[str, Tensor]:
        tensors = self.observer.recall(name)
        if tensors is None:
            tensors = work(partial(self.observer.epoch, name))
            self.observer.keep(name, tensors)
        return tensors

    def _fit_votes(self, stage: str, lift: Tensor | None) -> Blend:
        problem = self.problem
        present = torch.zeros(0) if self.features is None else self.features.present

        def work(objective: Objective, report: Report) -> dict[str, Tensor]:
            if isinstance(objective, Likelihood):
                return vars(fit_likelihood(problem, objective, lift, report))
            return vars(fit_weights(problem, objective, lift, present, self.settings.seed, report))

        members = {
            name: Aggregator(**self._stage(f"{stage}/{name}", partial(work, objective)))
            for name, objective in self.objectives.items()
        }
        weights = auto.blend_weights(problem, members, lift)
        overlap = vote_overlap(problem, next(iter(members.values())))
        self.choices["overlap"] = f"{overlap:.2f}: best forecasts each vote from the item's others"
        share = problem.sources.share * caution(problem)
        return Blend([replace(m, overlap=overlap, share=share) for m in members.values()], weights)

    def _fit_features(
        self, number: int, features: Features, blend: Blend
    ) -> tuple[Forecaster, Tensor]:
        problem, settings, k = self.problem, self.settings, self.problem.votes.n_classes
        objective = next(iter(self.objectives.values()))
        job = FoldJob(
            features, problem.votes, problem.gold, problem.has_votes, blend, objective,
            self.penalties, settings,
        )  # fmt: skip
        trained = self._stage(f"round{number}/features", partial(train_folds, job, self.observer))

        present, held_out = features.present, trained["held_out"]
        rows = (present & problem.has_votes).nonzero()[:, 0]
        rows = rows[:: -(-len(rows) * k // _MOST_CELLS)]
        evidence = with_gold(blend.evidence(problem.votes.take(rows)), problem.gold[rows])
        averages = [(present.float() @ log_a.exp() / present.sum()) + 1e-9 for log_a in held_out]
        most = 1.0 if self.reads_rules else torch.inf
        tried = [
            feature_sharpness(log_a[rows] - average.log(), average, evidence, most)
            for log_a, average in zip(held_out, averages, strict=True)
        ]
        best = tried.index(max(tried))
        (gain, power, trusted), average = tried[best], averages[best]
        self.penalties = (self.penalties[best],)
        self.choices["features"] = (
            f"penalty {self.penalties[0]:g}, sharpness {power:g}, stopped after round {number}: "
            f"h_A gains {gain:.3f} nats an item on held-out votes"
            if trusted
            else "used only for items without votes: h_A does not forecast held-out votes"
        )
        shape = Shape.of(features, k, settings.network)
        network = restore_network(shape, under(f"{best}/", trained), settings.network)
        lift = calibrated_lift(held_out[best], average, power).mul_(present[:, None])
        return Forecaster(network, blend.prior.log(), average, power, trusted), lift
