"""`auto`, where one source labelled nearly every item and others gave second opinions on some.

h_A learns that source's habits from its lone votes, mistakes included, and would then vouch for it
against the others. All the more so if the second opinions were sought just where the two disagree.
So h_A still trains on every item, but h_B is fitted, and h_A calibrated, only on the checked ones.
"""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.classifiers.classifier import Candidate, FeatureFit, Target
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.problem import ClassProblem
from crowdgain.models.sources.profile import has_first_pass
from crowdgain.models.training.auto import Auto, AutoBlend
from crowdgain.models.votes import Votes


def has_second_opinions(problem: ClassProblem) -> bool:
    """Whether enough of a first pass is checked, though not nearly all of it."""
    votes = problem.votes
    if not (isinstance(votes, Votes) and has_first_pass(votes)) or problem.sources.is_rule.any():
        return False
    n_checked = int((votes.per_item > 1).sum())
    return constants.SECOND_OPINIONS <= n_checked < constants.FIRST_PASS * votes.n_items


class AutoFirstPass(Auto):
    @cached_property
    def _on_checked(self) -> Auto:
        """The usual method, on the same items without their lone votes."""
        votes = self.problem.votes
        assert isinstance(votes, Votes)
        beside_others = votes.where((votes.per_item > 1)[votes.item])
        checked = replace(self.problem, votes=beside_others).with_sources(self.problem.sources)
        return Auto(checked, self.settings, self.observer, Workers(checked), self.fit_type)

    @cached_property
    def from_votes(self) -> AutoBlend:
        return self._on_checked.from_votes

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> AutoBlend:
        return self._on_checked.fit_h_b(stage, h_a)

    def calibrated_h_a(
        self, candidates: list[Candidate], target: Target, present: Tensor
    ) -> FeatureFit:
        on_checked = replace(target, problem=self._on_checked.problem)
        return super().calibrated_h_a(candidates, on_checked, present)

    def is_settled(self, previous: Blend, h_b: Blend) -> bool:
        return self._on_checked.is_settled(previous, h_b)

    def finish(self, h_b: AutoBlend, h_a: FeatureFit | None) -> ClassFit:
        n_checked = self._on_checked.problem.votes.n_voted
        how = f"the sources are judged on the {n_checked:,} items that have a second opinion"
        return self._on_checked.finish(h_b, h_a).with_choice("first pass", how)
