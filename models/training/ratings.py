"""The method of the `auto` objective for raters on a scale.

Most ratings are an item's value plus noise, and then a bias and a variance for each rater are hard
to beat. In some crowds a rating is either right or careless, which only confusion matrices can
tell. Those take over as far as they forecast held-out ratings better and keep the class balance.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, supports_tables
from crowdgain.models.aggregators.held_out import HeldOutVotes
from crowdgain.models.aggregators.likelihood import Assumptions
from crowdgain.models.aggregators.raters import RaterErrors
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.training.classes import ClassMethod, blend_in_words


class AutoRatings(ClassMethod[Blend]):
    max_rounds = 1  # a second would only repeat the first

    @cached_property
    def from_votes(self) -> Blend:
        return self._blend(self._errors_from_votes)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> Blend:
        """The features check the raters too."""
        return self._blend(self._errors(stage, h_a.log_ratio))

    def choices(self, h_b: Blend, h_a: FeatureFit | None) -> dict[str, str]:
        return {"objective": blend_in_words(("raters", "confusions"), h_b)}

    def _errors(self, stage: str, log_ratio: Tensor | None) -> RaterErrors:
        report = partial(self.observer.epoch, f"{stage}/raters")
        return RaterErrors.fit(self.problem, log_ratio, report)

    @cached_property
    def _errors_from_votes(self) -> RaterErrors:
        return self._errors("start", None)

    def _blend(self, errors: RaterErrors) -> Blend:
        if self._confusions is None:
            return Blend([errors.aggregator()])
        h_b, weight = self._confusions
        return Blend([errors.aggregator(), h_b], [1 - weight, weight])

    def finish(self, h_b: Blend, h_a: FeatureFit | None) -> ClassFit:
        """In a panel that rates every item, as models do, the raters who agree most are often only
        the most alike or the most timid. So there the score stays near the mean rating."""
        votes = self.problem.votes
        n_ratings = votes.per_worker
        coverage = float(n_ratings @ n_ratings / n_ratings.sum() / votes.n_voted)
        return replace(super().finish(h_b, h_a), hedge=constants.PANEL_HEDGE * coverage**2)

    @cached_property
    def _confusions(self) -> tuple[Aggregator, float] | None:
        """That fit, if the votes can bear it, and its weight. Features change neither."""
        if not (self.problem.votes.has_overlap and supports_tables(self.problem.votes)):
            return None
        h_b = self.fit_on_likelihood("start/confusions", Assumptions(has_batches=True))
        errors = self._errors_from_votes
        as_noise = errors.total(lambda _, p: p.log().double().sum()) / len(errors.problem.votes)
        # The confusions were counted on these very ratings, which flatters them by about this.
        leak = 2 * self.problem.votes.n_classes**2 / len(self.problem.votes)
        lead = HeldOutVotes(self.problem).log_score(h_b) - leak - as_noise
        log_odds = (lead - constants.CONFUSION_LEAD) / constants.CONFUSION_LEAD_WIDTH
        weight = constants.MAX_CONFUSION_WEIGHT * float(log_odds.sigmoid())
        weight *= math.exp(-((self.problem.drift(h_b) / constants.CONFUSION_DRIFT) ** 2))
        return self.problem.tempered(h_b, constants.OVERLAP), weight
