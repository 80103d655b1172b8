"""The kind of h_B for votes that come mostly from labeling rules. `firing.py` has their evidence.

Rules agree for shallow reasons, so they cannot check each other. And h_A can read a rule's trigger
in the features, so to forecast rules well shows nothing about either.
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.aggregator import Aggregator, Blend
from crowdgain.models.aggregators.likelihood import Assumptions, fit_by_likelihood
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.classifiers.classifier import FeatureFit, Forecaster
from crowdgain.models.columns import Column


class Rules(Workers):
    max_logit_scale = 1.0
    max_rounds = 1
    too_few = 0.0  # silence counts too
    choices: ClassVar = {"abstention": "counts as evidence, since most votes come from rules"}

    def likeliest(self, h_a: FeatureFit | None, report: Report) -> Aggregator:
        assumed = Assumptions(counts_silence=True)
        return fit_by_likelihood(self.problem, assumed, h_a and h_a.log_ratio, report)

    def anchored(self, report: Report = unreported) -> Aggregator:
        """How often rules fire says as much about their authors as about the classes. So the class
        balance lies between the learned one, the votes' and the even one."""
        anchors = self.problem.vote_balance, self.problem.even_balance
        assumed = Assumptions(counts_silence=True, anchors=anchors)
        return fit_by_likelihood(self.problem, assumed, None, report)

    def mig_start(self, finds_copies: bool) -> Aggregator:
        return self.anchored()

    @property
    def penalties(self) -> tuple[float, ...]:
        """The h_A that forecasts held-out rules best has only memorised their triggers."""
        return constants.PENALTIES[:1]

    def beside_features(self, h_b: Blend, h_a: Forecaster) -> Blend:
        """The rules' own class balance is only a hedge, so h_A's replaces it."""
        return h_b.with_prior(h_a.average) if self.problem.prior is None else h_b

    def doubts(self, posterior: Column, label: Column, classes: Sequence[str]) -> Iterator[str]:
        yield from super().doubts(posterior, label, classes)
        yield from doubts.of_silence(self.problem, classes)
