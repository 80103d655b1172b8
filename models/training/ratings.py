"""The method of the `auto` objective for raters on a scale.

Most ratings are an item's value plus noise, and then a bias and a variance for each rater are hard
to beat. In some crowds a rating is either right or careless, which only confusion matrices can
tell. Those take over as far as they forecast held-out ratings better and keep the class balance.
"""

import math
from collections import Counter
from functools import cached_property, partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend
from crowdgain.models.aggregators.likelihood import Assumptions
from crowdgain.models.aggregators.raters import RaterErrors
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.objectives.gains import OBJECTIVES
from crowdgain.models.training.classes import ClassMethod, blend_in_words

_CONFUSIONS = Assumptions(
    bias=False,
    own=(constants.OWN_CONFUSION_VOTES,),
    batches=True,
    balance=constants.BALANCES["confusions"],
)
_LEAST_WEIGHT = 0.005
_MOST_LEAK = 0.5


class _Mix(NamedTuple):
    weights: dict[str, float]  # of all the fits
    fixed: dict[str, Aggregator]  # the fits that the features do not change


class AutoRatings(ClassMethod[Blend]):
    most_rounds = 1  # a second would only repeat the first

    @cached_property
    def from_votes(self) -> Blend:
        return self._blend(self._errors_from_votes)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> Blend:
        """The features check the raters too."""
        return self._blend(self._errors(stage, h_a.log_ratio))

    def choices(self, h_b: Blend, h_a: FeatureFit | None) -> dict[str, str]:
        return {"objective": blend_in_words(self._mix.weights, h_b)}

    def _errors(self, stage: str, log_ratio: Tensor | None) -> RaterErrors:
        report = partial(self.observer.epoch, f"{stage}/raters")
        return RaterErrors.fit(self.problem, log_ratio, report)

    @cached_property
    def _errors_from_votes(self) -> RaterErrors:
        return self._errors("start", None)

    def _blend(self, errors: RaterErrors) -> Blend:
        weights, fixed = self._mix
        fits = fixed | {"raters": errors.aggregator(), "mean": errors.alike().aggregator(0.0)}
        return Blend([fits[name] for name in weights], list(weights.values()))

    @cached_property
    def _mix(self) -> _Mix:
        """Chosen once, on the votes alone."""
        votes = self.problem.votes
        errors = self._errors_from_votes
        weights = constants.NOISE_WEIGHTS
        fixed = {}
        # The held-out score of k x k confusions is flattered by about this, so few votes need none.
        leak = 2 * votes.n_classes**2 / len(votes)
        if leak < _MOST_LEAK and votes.has_overlap:
            confusions, score = self.scored_aggregator("start/confusions", _CONFUSIONS)
            as_noise = errors.total(lambda _, p: p.log().double().sum()) / len(errors.problem.votes)
            weights = self._weigh(confusions, lead=score - leak - float(as_noise))
            fixed["confusions"] = self.voters.tempered(confusions, constants.CONFUSION_OVERLAP)
        weights = self._near_the_mean(weights)
        if "crowd" in weights:
            crowd, _ = self.scored_aggregator("start/crowd", Assumptions())
            fixed["crowd"] = self.voters.tempered(crowd, constants.CONFUSION_OVERLAP)
        if "brier" in weights:
            fixed["brier"] = self.aggregator("start/brier", OBJECTIVES["brier"], None)
        return _Mix(weights, fixed)

    def _near_the_mean(self, weights: dict[str, float]) -> dict[str, float]:
        """In a panel that rates every item, as models do, the raters who agree most are often only
        the most alike or the most timid. So there the mean rating gets more of the weight."""
        votes = self.problem.votes
        n_ratings = votes.per_worker
        coverage = float(n_ratings @ n_ratings / n_ratings.sum() / votes.n_voted)
        of_mean = constants.PANEL_MEAN * coverage**2
        moved = {name: (1 - of_mean) * weight for name, weight in weights.items()}
        return moved | {"mean": moved.get("mean", 0.0) + of_mean}

    def _weigh(self, confusions: Aggregator, lead: float) -> dict[str, float]:
        """`lead` is how many nats better than noise the confusions forecast a held-out rating."""
        odds = (lead - constants.CONFUSION_LEAD) / constants.CONFUSION_LEAD_WIDTH
        unlike_noise = float(torch.tensor(odds).sigmoid())
        n_ratings = self.problem.votes.per_worker
        busy = float(n_ratings @ n_ratings / n_ratings.sum())  # the rater of an average rating
        needed = 2 * self.problem.votes.n_classes**2
        credible = math.exp(-((self.voters.drift(confusions) / constants.CONFUSION_DRIFT) ** 6))
        credible *= busy**2 / (busy**2 + needed**2)
        weights: Counter[str] = Counter()
        for share, mix in (
            (1 - unlike_noise, constants.NOISE_WEIGHTS),
            (unlike_noise * credible, constants.CONFUSION_WEIGHTS),
            (unlike_noise * (1 - credible), constants.HEDGE_WEIGHTS),
        ):
            weights.update({name: share * weight for name, weight in mix.items()})
        kept = {name: weight for name, weight in weights.items() if weight >= _LEAST_WEIGHT}
        return {name: weight / sum(kept.values()) for name, weight in kept.items()}
