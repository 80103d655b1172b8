"""Train h_A and h_B together, by turns, on one gain."""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend, Majority
from crowdgain.models.features import Features
from crowdgain.models.objectives.gains import OBJECTIVES
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.auto import Auto
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.named import Named
from crowdgain.models.training.ratings import Ratings
from crowdgain.models.training.stages import FeatureFit, Stages

_MANY_ITEMS = 50_000  # past this the penalty hardly matters, and trying several only costs time
_MOST_ROUNDS = 5


def train(
    problem: Problem, features: Features | None, settings: Settings, observer: Observer
) -> tuple[Fit, Tensor | None]:
    """The fit, and log(h_A / p) for the training items, out of fold."""
    if settings.objective == "majority":
        return Fit(Majority(problem.votes.n_classes)), None
    if features is not None and not (features.present & problem.has_votes).any():
        features = None
    stages = Stages(problem, features, settings, observer)
    default = Ratings if problem.has_raters else Auto
    method = (default if settings.objective == "auto" else Named)(stages)
    with torch.enable_grad():
        blend, found = (
            (method.from_votes(), None) if features is None else _alternate(stages, method)
        )
    blend = method.finish(blend)
    choices = dict(sorted(method.choices.items())) | _about_sources(problem)
    if found is None:
        return Fit(blend, None, choices, method.warnings, scale=problem.scale), None
    if problem.sources.mostly_rules and problem.prior is None and found.forecaster.trusted:
        blend = blend.with_prior(found.forecaster.average)  # the rules' own is only a hedge
    return Fit(blend, found.forecaster, choices, method.warnings, scale=problem.scale), found.lift


def teach_features(
    fit: Fit, features: Features | None, settings: Settings, observer: Observer, problem: Problem
) -> FeatureFit:
    """h_A again, against the finished h_B and the gold of `problem`."""
    assert isinstance(fit.aggregator, Blend)
    stages = Stages(problem, features, settings, observer)
    penalties = _penalties(problem, settings)
    with torch.enable_grad():
        return stages.fit_features("gold/features", OBJECTIVES["lsr"], fit.aggregator, penalties, 1)


def _alternate(stages: Stages, method: Auto | Ratings | Named) -> tuple[Blend, FeatureFit]:
    """Each round trains h_A against h_B, in folds, and then h_B against the out-of-fold h_A, which
    cannot have memorised the item's own votes."""
    problem, settings = stages.problem, stages.settings
    blend = start = method.start()
    penalties = _penalties(problem, settings)
    for number in range(1, (settings.rounds or _most_rounds(problem)) + 1):
        found = stages.fit_features(
            f"round{number}/features", method.objective, blend, penalties, method.feature_worth
        )
        if not found.forecaster.trusted:
            method.choices["features"] = (
                "used only for items without votes: they do not predict held-out votes"
            )
            return method.without_features(start), found
        method.choices["features"] = (
            f"trained on {method.name} up to round {number}, with penalty {found.penalty:g} and "
            f"sharpness {found.forecaster.sharpness:.2g}; they predict held-out votes "
            f"{found.gain:.3f} nats an item better than the class balance does"
        )
        before, penalties = blend, (found.penalty,)
        blend, may_pay = method.against(f"round{number}", start, found.lift)
        if settings.rounds is None and not (may_pay and _moved(problem, before, blend)):
            break
    return blend, found


def _penalties(problem: Problem, settings: Settings) -> tuple[float, ...]:
    if settings.penalty is not None:
        return (settings.penalty,)
    if problem.sources.mostly_rules:
        return (constants.RULE_PENALTY,)
    return constants.PENALTIES[1:2] if problem.votes.n_items > _MANY_ITEMS else constants.PENALTIES


def _most_rounds(problem: Problem) -> int:
    """Where workers cannot check each other, "weak features" and "poor workers" fit the votes
    equally well, and more rounds only drift from the first toward the second."""
    n_votes = problem.votes.per_item
    checked = (
        n_votes.sum() >= constants.CROWD_VOTES * (n_votes > 0).sum()
        and not problem.sources.mostly_rules
    )
    return _MOST_ROUNDS if checked else 1


def _moved(problem: Problem, before: Blend, after: Blend) -> bool:
    votes = problem.sample[1]
    change = (before.posterior(votes) - after.posterior(votes)).abs().sum(1) / 2
    return float(change.mean()) >= constants.SETTLED


def _about_sources(problem: Problem) -> dict[str, str]:
    choices = {}
    if problem.sources.mostly_rules:
        choices["abstention"] = "counts as evidence, since most votes come from rules"
    if copies := int((problem.sources.share < constants.COPY_SHARE).sum()):
        choices["copies"] = f"{copies:,} of the sources err or fire together with others"
    return choices
