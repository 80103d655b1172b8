"""Train h_A and h_B on sets, by turns, and then learn which classes go together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import softplus

from crowdgain.models import constants
from crowdgain.models.aggregators.likelihood import Likelihood
from crowdgain.models.ascent import Report, likeliest, unreported
from crowdgain.models.classifiers.forecaster import SetForecaster
from crowdgain.models.classifiers.networks import Shape, restore_network, unprefixed
from crowdgain.models.features import Features
from crowdgain.models.objectives.gains import OBJECTIVES, Objective, ProperScore
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.sets.fitted import SetFit, linked_odds
from crowdgain.models.sets.gains import SetTarget, climb, yes_or_no
from crowdgain.models.sets.ticking import Ticking, fit_ticking
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.calibration import feature_sharpness
from crowdgain.models.training.folds import FoldJob, train_folds

_MOST_CELLS = 2**19
_LINK_STEPS = 40
_FEATURE_WORTH = 1 / (1 + constants.FEATURE_COMPANY * constants.TICK_OVERLAP)


def train(
    problem: SetProblem, features: Features | None, settings: Settings, observer: Observer
) -> tuple[SetFit, SetForecaster | None, Tensor | None]:
    """The fit, h_A, and what h_A adds to the training items' log-odds, out of fold."""
    if settings.objective == "majority":
        ticks, cast = problem.votes.ticks, problem.votes.cast
        return SetFit(ticks.by_worker.sum(0) / len(cast)), None, None
    stages = _Stages(problem, settings, observer)
    model, forecaster, lift = stages.fit_votes("start", None), None, None
    choices = {"objective": f"{stages.name} on each class, with a worker's care shared among them"}
    if features is not None and (features.present & problem.has_votes).any():
        for number in range(1, (settings.rounds or 1) + 1):
            forecaster, lift = stages.fit_features(f"round{number}/features", features, model)
            if not forecaster.trusted:
                break
            model = stages.fit_votes(f"round{number}", lift)
    links, trusted = {"votes": _fit_links(problem, model, None)}, False
    if forecaster and (trusted := forecaster.trusted):
        links["both"] = _fit_links(problem, model, lift)
        choices["features"] = f"trained on {stages.name}, with sharpness {forecaster.sharpness:.2g}"
    elif forecaster:
        choices["features"] = (
            "used only for items without votes: they do not predict held-out votes"
        )
    if copies := int((problem.copies.share < constants.COPY_SHARE).sum()):
        choices["copies"] = f"{copies:,} of the sources err together with others"
    return SetFit(model.base.sigmoid(), model, trusted, links, choices=choices), forecaster, lift


@dataclass(frozen=True)
class _Stages:
    problem: SetProblem
    settings: Settings
    observer: Observer

    @property
    def name(self) -> str:
        given = self.settings.objective
        return "custom" if not isinstance(given, str) else "lsr" if given == "auto" else given

    @property
    def objective(self) -> Objective:
        given = self.settings.objective
        return OBJECTIVES[self.name] if isinstance(given, str) else ProperScore(given)

    def fit_votes(self, stage: str, lift: Tensor | None) -> Ticking:
        def work(report: Report) -> dict[str, Tensor]:
            problem, objective = self.problem, self.objective
            if isinstance(objective, Likelihood):
                return vars(fit_ticking(problem, lift, report))
            start = fit_ticking(problem, lift, unreported)
            return vars(climb(problem, objective, start, lift, self.settings.seed, report))

        return Ticking(**self.observer.once(f"{stage}/{self.name}", work))

    def fit_features(
        self, stage: str, features: Features, model: Ticking
    ) -> tuple[SetForecaster, Tensor]:
        """One network for all classes, at the penalty and sharpness that best forecast votes."""
        problem, settings, present = self.problem, self.settings, features.present
        shape = Shape.of(features, len(model.base), settings.network)
        penalties = constants.PENALTIES if settings.penalty is None else (settings.penalty,)
        target = SetTarget(problem.votes, model, self.objective)
        job = FoldJob(features, shape, problem.has_votes, target, penalties, settings)
        trained = self.observer.once(stage, partial(train_folds, job, self.observer))

        rows = _sample(present & problem.has_votes, shape.n_classes)
        evidence = model.evidence(problem.votes.take(rows))
        averages = [each[present].sigmoid().mean(0).logit(1e-6) for each in trained["held_out"]]
        tried = []
        for held_out, average in zip(trained["held_out"], averages, strict=True):
            prior = yes_or_no(average).repeat(len(rows), 1)
            lift, heard = (_as_two(each) for each in (held_out[rows] - average, evidence))
            tried.append(feature_sharpness(lift, prior, heard, torch.inf))
        best = tried.index(max(tried))
        network = restore_network(shape, unprefixed(f"{best}/", trained), settings.network)
        sharpness, average = _FEATURE_WORTH * tried[best].power, averages[best]
        forecaster = SetForecaster(network, model.base, average, sharpness, tried[best].significant)
        return forecaster, sharpness * (trained["held_out"][best] - average) * present[:, None]


def _as_two(log_odds: Tensor) -> Tensor:
    """Each pair of an item and a class as a row of two logits."""
    return torch.stack([torch.zeros_like(log_odds), log_odds], -1).view(-1, 2)


def _sample(mask: Tensor, n_classes: int) -> Tensor:
    rows = mask.nonzero()[:, 0]
    return rows[:: -(-len(rows) * n_classes // _MOST_CELLS)]


def _fit_links(problem: SetProblem, model: Ticking, lift: Tensor | None) -> Tensor:
    """The links under which the other classes best forecast the votes on each."""
    k, rows = len(model.base), _sample(problem.has_votes, len(model.base))
    evidence = model.evidence(problem.votes.take(rows))
    before = model.base if lift is None else model.base + lift[rows]

    def links_of(moves: Tensor) -> Tensor:
        return moves.float().view(k + 1, k) / constants.L2_LINKS**0.5

    def misfit(moves: Tensor) -> Tensor:
        a = before + linked_odds(links_of(moves), model.base, before + evidence)
        return (softplus(a) - softplus(a + evidence)).double().sum()

    return links_of(likeliest(misfit, (k + 1) * k, _LINK_STEPS))
