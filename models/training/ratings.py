"""h_B under `auto`, for ratings on a scale.

Most ratings are an item's value plus noise, and then a bias and a variance for each rater are hard
to beat. In some crowds a rating is either right or careless, which only confusion matrices can
tell. Those take over as far as they forecast held-out ratings better and keep the class balance.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import partial

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend
from crowdgain.models.aggregators.likelihood import Likelihood
from crowdgain.models.aggregators.raters import Raters
from crowdgain.models.objectives.gains import OBJECTIVES
from crowdgain.models.problem import Problem
from crowdgain.models.training.auto import drift
from crowdgain.models.training.calibration import tempered
from crowdgain.models.training.stages import Stages

_CONFUSIONS = Likelihood(
    bias=False,
    own=(constants.OWN_CONFUSION_VOTES,),
    batches=True,
    balance=constants.BALANCES["confusions"],
)
_LEAST_WEIGHT = 0.005
_MOST_LEAK = 0.5


class Ratings:
    """Has the methods of `Named`."""

    name = "mig-kl"
    objective = OBJECTIVES[name]
    feature_worth = 1.0  # `Fit` discounts h_A by each item's number of ratings

    def __init__(self, stages: Stages) -> None:
        self.stages, self.problem = stages, stages.problem
        self.choices: dict[str, str] = {}
        self.warnings: list[str] = []
        self._fits: dict[str, Aggregator] = {}
        self._weights = constants.NOISE_WEIGHTS

    def start(self) -> Blend:
        problem, raters = self.problem, self._fit_raters("start", None)
        # The held-out score of k x k confusions is flattered by about this, so few votes need none.
        leak = 2 * problem.votes.n_classes**2 / len(problem.votes)
        if leak < _MOST_LEAK and problem.votes.per_item.max() > 1:
            fit, score = self.stages.fit_and_score("start/confusions", _CONFUSIONS)
            as_noise = raters.total(lambda _, p: p.log().double().sum()) / len(raters.problem.votes)
            lead = score - leak - float(as_noise)
            self._weights = _weights(problem, lead, drift(problem, fit))
            self._fits["confusions"] = tempered(problem, fit, constants.CONFUSION_OVERLAP)
        if "crowd" in self._weights:
            fit = self.stages.fit_and_score("start/crowd", Likelihood())[0]
            self._fits["crowd"] = tempered(problem, fit, constants.CONFUSION_OVERLAP)
        if "brier" in self._weights:
            self._fits["brier"] = self.stages.fit_votes("start/brier", OBJECTIVES["brier"], None)
        mix = ", ".join(f"{name} {weight:.2f}" for name, weight in self._weights.items())
        self.choices["objective"] = f"a blend of these fits: {mix}"
        return self._blend()

    from_votes = start

    def without_features(self, start: Blend) -> Blend:
        return start

    def against(self, stage: str, start: Blend, lift: Tensor) -> tuple[Blend, bool]:
        """The features check the raters too. A second round would only repeat the first."""
        self._fit_raters(stage, lift)
        return self._blend(), False

    def finish(self, blend: Blend) -> Blend:
        return blend

    def _fit_raters(self, stage: str, lift: Tensor | None) -> Raters:
        report = partial(self.stages.observer.epoch, f"{stage}/raters")
        raters = Raters.fit(self.problem, lift, report)
        self._fits |= {"raters": raters.aggregator(), "mean": raters.alike().aggregator(0.0)}
        return raters

    def _blend(self) -> Blend:
        return Blend([self._fits[name] for name in self._weights], list(self._weights.values()))


def _weights(problem: Problem, lead: float, drifted: float) -> dict[str, float]:
    """`lead` and `drifted` are those of the confusions."""
    odds = (lead - constants.CONFUSION_LEAD) / constants.CONFUSION_LEAD_WIDTH
    unlike_noise = float(torch.tensor(odds).sigmoid())
    credible = math.exp(-((drifted / constants.CONFUSION_DRIFT) ** 6))
    n = problem.votes.by_worker.sum(1)
    busy = float(n @ n / n.sum())  # the ratings of the rater of an average one
    credible *= busy**2 / (busy**2 + (2 * problem.votes.n_classes**2) ** 2)
    weights: Counter[str] = Counter()
    for share, mix in (
        (1 - unlike_noise, constants.NOISE_WEIGHTS),
        (unlike_noise * credible, constants.CONFUSION_WEIGHTS),
        (unlike_noise * (1 - credible), constants.HEDGE_WEIGHTS),
    ):
        weights.update({name: share * weight for name, weight in mix.items()})
    kept = {name: weight for name, weight in weights.items() if weight >= _LEAST_WEIGHT}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}
