"""The method where an item has a set of classes. At its end it learns which classes go together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from torch import Tensor
from torch.nn.functional import softplus

from crowdgain.models import constants, doubts
from crowdgain.models.aggregators.ticks import Ticks, fit_ticks
from crowdgain.models.ascent import Report, likeliest
from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.classifier import Candidate, FeatureFit, Target
from crowdgain.models.classifiers.outputs import OutputLayer, Sigmoids
from crowdgain.models.fits.sets import SetFit, linked_odds
from crowdgain.models.problem import SAMPLE_CELLS, SetProblem
from crowdgain.models.tensors import Tensors
from crowdgain.models.training.loop import Method

_LINK_STEPS = 40


@dataclass(frozen=True, kw_only=True)
class SetTarget(Target):
    output: ClassVar[OutputLayer] = Sigmoids()
    h_b: Ticks

    @property
    def offset(self) -> Tensor:
        return self.h_b.base

    def evidence(self, items: Tensor) -> Tensor:
        return self.h_b.evidence(self.problem.votes.take(items))

    def gain(self, forecast: Tensor, items: Tensor, in_a: Tensor) -> Tensor:
        return self.h_b.gain(self.objective, forecast, self.problem.votes.take(items), in_a)


class SetMethod(Method[Ticks]):
    problem: SetProblem
    penalties = constants.PENALTIES
    auto_objective = "lsr"

    @cached_property
    def from_votes(self) -> Ticks:
        return self.fit_h_b("start", None)

    def target(self, h_b: Ticks) -> Target:
        return SetTarget(problem=self.problem, objective=self.objective, h_b=h_b)

    def calibrated_h_a(
        self, candidates: list[Candidate], target: Target, present: Tensor
    ) -> FeatureFit:
        h_a = super().calibrated_h_a(candidates, target, present)
        return h_a.discounted(constants.FEATURE_WORTH)

    def fit_h_b(self, stage: str, h_a: FeatureFit | None) -> Ticks:
        def work(report: Report) -> Tensors:
            return vars(fit_ticks(self.problem, self.objective, h_a, report))

        return Ticks(**self.observer.once(f"{stage}/{self.name}", work))

    def finish(self, h_b: Ticks, h_a: FeatureFit | None) -> SetFit:
        links = {"votes": self._links(h_b, None)}
        how = "on each class, with a worker's care shared among them"
        choices = {"objective": f"{self.name} {how}"}
        if h_a and h_a.forecaster.trusted:
            links["both"] = self._links(h_b, h_a.log_ratio)
        if n_copies := int(self.problem.sources.is_copy.sum()):
            choices["copies"] = f"{n_copies:,} of the sources err together with others"
        summary = h_a.forecaster.summary if h_a else None
        prior = h_b.base.sigmoid()
        return SetFit(h_b=h_b, h_a=summary, prior=prior, links=links, choices=choices)

    def doubts(self, posterior: Tensor, label: Tensor, classes: Sequence[str]) -> Iterable[str]:
        return doubts.of_sets(self.problem, label, classes)

    def _links(self, h_b: Ticks, log_ratio: Tensor | None) -> Tensor:
        """The links under which the other classes best forecast the votes on each."""
        k = len(h_b.base)
        items = rows_of(self.problem.has_votes)
        items = thinned(items, len(items) * k, SAMPLE_CELLS)
        evidence = h_b.evidence(self.problem.votes.take(items))
        before = h_b.base if log_ratio is None else h_b.base + log_ratio[items]

        def links_of(moves: Tensor) -> Tensor:
            return moves.float().view(k + 1, k) / constants.L2_LINKS**0.5

        def misfit(moves: Tensor) -> Tensor:
            a = before + linked_odds(links_of(moves), h_b.base, before + evidence)
            return (softplus(a) - softplus(a + evidence)).double().sum()

        return links_of(likeliest(misfit, (k + 1) * k, _LINK_STEPS))
