"""The kind of h_B for votes that come mostly from labeling rules. `firing.py` has their evidence.

Rules agree for shallow reasons, so they cannot check each other. And h_A can read a rule's trigger
in the features, so to forecast rules well shows nothing about either.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, discount
from crowdgain.models.aggregators.likelihood import Assumptions, LikelihoodFit
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.ascent import Report, unreported
from crowdgain.models.classifiers.classifier import FeatureFit, Forecaster
from crowdgain.models.columns import Column

_OF_RULES = Assumptions(counts_silence=True)


class Rules(Workers):
    most_sharpness = 1.0
    most_rounds = 1
    too_few = 0.0  # silence counts too
    choices: ClassVar = {"abstention": "counts as evidence, since most votes come from rules"}

    def likeliest(self, h_a: FeatureFit | None, report: Report) -> Aggregator:
        return LikelihoodFit(self.problem, _OF_RULES, h_a and h_a.log_ratio, report).h_b

    def mig_start(self, finds_copies: bool) -> Aggregator:
        assumed = replace(_OF_RULES, balance=constants.BALANCES["even-balance"])
        return LikelihoodFit(self.problem, assumed, None, unreported).h_b

    def candidates(self, h_a: FeatureFit | None) -> dict[str, Assumptions]:
        """They differ only in their class balance."""
        return dict.fromkeys(("learned-balance", "even-balance"), replace(_OF_RULES, own=()))

    def credit(
        self, log_weight: float, h_b: Aggregator, misfit: float, h_a: FeatureFit | None
    ) -> float:
        return log_weight

    def tempered(self, h_b: Aggregator, overlap: float) -> Aggregator:
        """Silence counts too, so every item has the same number of votes."""
        worth = discount(self.problem.votes_an_item(h_b.share), overlap)
        return replace(h_b, share=h_b.share * worth, silence=h_b.silence * worth)

    @property
    def penalties(self) -> tuple[float, ...]:
        return (constants.RULE_PENALTY,)

    def beside_features(self, h_b: Blend, h_a: Forecaster) -> Blend:
        """The rules' own class balance is only a hedge, so h_A's replaces it."""
        return h_b.with_prior(h_a.average) if self.problem.prior is None else h_b

    def doubts(self, posterior: Column, label: Column, classes: Sequence[str]) -> Iterator[str]:
        yield from super().doubts(posterior, label, classes)
        yield from doubts.of_silence(self.problem, classes)
