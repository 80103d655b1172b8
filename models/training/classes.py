"""What the methods share where an item has one class, and the method of a named objective."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, TypeVar

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, with_gold
from crowdgain.models.aggregators.likelihood import Assumptions, fit_by_likelihood
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.ascent import Report
from crowdgain.models.classifiers.classifier import FeatureFit, Target
from crowdgain.models.classifiers.outputs import OutputLayer, Softmax
from crowdgain.models.columns import Column
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.gains import Mig, ProperScore, mean_over
from crowdgain.models.objectives.scoring import lsr_scores, ps_scores
from crowdgain.models.problem import ClassProblem
from crowdgain.models.training.loop import Method

B = TypeVar("B", bound=Blend)


@dataclass(frozen=True, kw_only=True)
class ClassTarget(Target):
    output: ClassVar[OutputLayer] = Softmax()
    h_b: Blend

    @property
    def offset(self) -> Tensor:
        return self.h_b.prior.log()

    @property
    def penalty_scale(self) -> float:
        return self.objective.penalty_scale(len(self.h_b.prior))

    def evidence(self, items: Tensor) -> Tensor:
        votes = self.problem.votes.take(items)
        return with_gold(self.h_b.evidence(votes), self.problem.gold[items])

    def gain(self, forecast: Tensor, items: Tensor, in_a: Tensor) -> Tensor:
        if isinstance(self.objective, ProperScore):
            (h_b,) = self.h_b.members
            votes = self.problem.votes.take(items)
            scores = ps_scores(self.objective.rule, forecast, votes, h_b.weights, h_b.share)
            return mean_over(scores, in_a)
        evidence = self.evidence(items)
        if isinstance(self.objective, Mig):
            b = softmax(evidence + self.offset)
            in_b = torch.ones(len(items))
            return self.objective.gain(forecast.exp(), b, self.h_b.prior, in_a, in_b)
        beyond_prior = evidence - lsr_scores(self.offset, evidence)[:, None]
        return mean_over(lsr_scores(forecast, beyond_prior), in_a)


@dataclass
class ClassMethod(Method[B]):
    problem: ClassProblem
    voters: Workers  # the kind of h_B
    fit_type: type[ClassFit]
    auto_objective = "mig-kl"

    @property
    def penalties(self) -> tuple[float, ...]:
        return self.voters.penalties

    @property
    def max_rounds(self) -> int:
        return self.voters.max_rounds

    def target(self, h_b: Blend) -> Target:
        return ClassTarget(
            problem=self.problem,
            objective=self.objective,
            max_logit_scale=self.voters.max_logit_scale,
            h_b=h_b,
        )

    def is_settled(self, previous: Blend, h_b: Blend) -> bool:
        _, votes = self.problem.sample
        moved = (previous.forecast(votes) - h_b.forecast(votes)).abs().sum(1) / 2
        return float(moved.mean()) < constants.SETTLED

    def overlap(self, h_b: B) -> float:
        """How far the votes on one item are taken to repeat each other."""
        return 0.0

    def feature_overlap(self, h_b: B) -> float:
        """How far h_A repeats a vote, since it learned from them. Too few votes cannot show that
        they share no mistakes, so then some are assumed."""
        return max(self.overlap(h_b), constants.OVERLAP * self.voters.too_few)

    def finish(self, h_b: B, h_a: FeatureFit | None) -> ClassFit:
        choices = self.choices(h_b, h_a) | self.voters.choices
        feature_overlap = 0.0
        kept: Blend = h_b
        if h_a and h_a.forecaster.trusted:
            feature_overlap = self.feature_overlap(h_b)
            kept = self.voters.beside_features(h_b, h_a.forecaster)
        if n_copies := int(self.problem.sources.is_copy.sum()):
            choices["copies"] = f"{n_copies:,} of the sources err or fire together with others"
        return self.fit_type(
            h_b=kept,
            h_a=h_a.forecaster.summary if h_a else None,
            feature_overlap=feature_overlap,
            prior=kept.prior,
            scale=self.problem.scale,
            choices=choices,
        )

    def choices(self, h_b: B, h_a: FeatureFit | None) -> dict[str, str]:
        """What this method decided, for the summary."""
        return {}

    def doubts(self, posterior: Column, label: Column, classes: Sequence[str]) -> Iterable[str]:
        return self.voters.doubts(posterior, label, classes)

    def fit_on_objective(self, stage: str, h_a: FeatureFit | None) -> Aggregator:
        return self._once(stage, partial(self.voters.fit, self.objective, h_a))

    def fit_on_likelihood(
        self, stage: str, assumed: Assumptions, h_a: FeatureFit | None = None
    ) -> Aggregator:
        log_ratio = h_a and h_a.log_ratio
        return self._once(stage, partial(fit_by_likelihood, self.problem, assumed, log_ratio))

    def _once(self, stage: str, fit: Callable[[Report], Aggregator]) -> Aggregator:
        """An interrupted run does not fit it again."""
        return Aggregator(**self.observer.once(stage, lambda report: vars(fit(report))))


class Named(ClassMethod[Blend]):
    """The paper's own method: one h_B, on the gain that the user named."""

    @property
    def is_mig(self) -> bool:
        return isinstance(self.objective, Mig)

    @cached_property
    def from_votes(self) -> Blend:
        return self.fit_h_b("start", None)

    @cached_property
    def start(self) -> Blend:
        if self.is_mig:
            return Blend([self.voters.mig_start(finds_copies=False)])
        return self.from_votes

    def fit_h_b(self, stage: str, h_a: FeatureFit | None) -> Blend:
        return Blend([self.fit_on_objective(f"{stage}/{self.name}", h_a)])

    def choices(self, h_b: Blend, h_a: FeatureFit | None) -> dict[str, str]:
        if self._compared_halves(h_a):
            return {"objective": f"{self.name} between two random halves of the sources"}
        return {}

    def finish(self, h_b: Blend, h_a: FeatureFit | None) -> ClassFit:
        fit = super().finish(h_b, h_a)
        if self._compared_halves(h_a) and not self.problem.votes.has_overlap:
            return fit.with_warnings(
                f"{self.name} needs two views of an item to compare, but no item has two votes "
                f"and no features predict them; the sources' weights were not learned"
            )
        if self._compared_halves(h_a) and h_a:
            return fit.with_warnings(
                f"the features do not predict the votes, so {self.name} compared two random "
                f"halves of the sources with each other, and not features with votes"
            )
        return fit

    def _compared_halves(self, h_a: FeatureFit | None) -> bool:
        return self.is_mig and not (h_a and h_a.forecaster.trusted)


def blend_in_words(names: Iterable[str], h_b: Blend) -> str:
    shares = (f"{name} {weight:.2f}" for name, weight in zip(names, h_b.weights, strict=False))
    return f"these models of the sources, averaged with these weights: {', '.join(shares)}"
