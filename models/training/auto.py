"""The method of the `auto` objective: which fits of h_B to blend, and how far to trust each.

No one model of the sources is safe, and the gain that each reports cannot tell which is right. So
a few that fail in different ways are averaged with majority vote. Where items have too few votes
for the sources to check each other, each is fitted against h_A, which then checks them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Blend, discount
from crowdgain.models.classifiers.classifier import FeatureFit, Target
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.objectives.gains import Lsr
from crowdgain.models.training.classes import ClassMethod, blend_in_words


@dataclass(frozen=True, kw_only=True)
class AutoBlend(Blend):
    names: list[str]  # of the members
    # From 0 to 1. If one accuracy a worker forecasts the votes as well as the richer fits do, the
    # mistakes look random. Otherwise they follow a pattern, and then some are shared.
    patterned: float


class Auto(ClassMethod[AutoBlend]):
    @cached_property
    def from_votes(self) -> AutoBlend:
        return self._blend("start", None)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> AutoBlend:
        """The likelihoods take the sources to be independent. So the h_B that MIG trains, which
        does not, is added, and weighted by how much more it shares with h_A."""
        blend = self.from_votes if self._are_votes_enough else self._blend(stage, h_a)
        by_mig = self.aggregator(f"{stage}/{self.name}", self.objective, h_a)
        of_mig = self._information(Blend([by_mig]), h_a.log_ratio)
        of_others = self._information(blend, h_a.log_ratio)
        odds = constants.MIG_ODDS * (of_mig / of_others) ** constants.MIG_POWER
        return replace(
            blend,
            members=[*blend.members, by_mig],
            weights=[weight / (1 + odds) for weight in (*blend.weights, odds)],
            names=[*blend.names, self.name],
        )

    def _blend(self, stage: str, h_a: FeatureFit | None) -> AutoBlend:
        fits = {}
        scores = {}
        for name, assumed in self.voters.candidates(h_a).items():
            assumed = replace(assumed, balance=constants.BALANCES[name])
            fits[name], scores[name] = self.scored_aggregator(f"{stage}/{name}", assumed, h_a)
        misfits = {name: max(scores.values()) - score for name, score in scores.items()}
        credits = [
            self.voters.credit(math.log(constants.WEIGHTS[name]), h_b, misfits[name], h_a)
            for name, h_b in fits.items()
        ]
        credits.append(math.log(constants.WEIGHTS["majority"]))
        return AutoBlend(
            members=[*fits.values(), self.problem.majority],
            weights=torch.tensor(credits).double().softmax(0).tolist(),
            names=[*fits, "majority"],
            patterned=-math.expm1(
                -misfits.get("accuracy", math.inf) / constants.INDEPENDENT_MISFIT
            ),
        )

    def is_settled(self, previous: Blend, h_b: Blend) -> bool:
        """Where the votes can check each other, rounds go on only while MIG's h_B leads. Otherwise
        they would walk both models toward whatever mistake the two views have in common."""
        is_mig_behind = h_b.weights[-1] <= 0.5
        return (self._are_votes_enough and is_mig_behind) or super().is_settled(previous, h_b)

    @cached_property
    def _are_votes_enough(self) -> bool:
        """To check each other, so that the likelihoods need no help from h_A."""
        n_votes = self.problem.votes_an_item(torch.ones(self.problem.votes.n_workers))
        return bool(n_votes >= constants.SELF_CHECKING_VOTES)

    def fine_tuning_target(self, h_b: Blend, h_a: FeatureFit) -> Target:
        """MIG compares the items of a batch with each other, and an encoder's batches are small."""
        return replace(self.target(h_b), objective=Lsr())

    def overlap(self, h_b: AutoBlend) -> float:
        return max(constants.OVERLAP * h_b.patterned, self.problem.sources.correlated_share)

    def finish(self, h_b: AutoBlend, h_a: FeatureFit | None) -> ClassFit:
        """Tempering comes last: h_A would take a hedged h_B for a noisy one, and undo the hedge."""
        members = [self.voters.tempered(member, self.overlap(h_b)) for member in h_b.members]
        fit = super().finish(replace(h_b, members=members), h_a)
        return replace(fit, hedge=constants.HEDGE * h_b.patterned)

    def choices(self, h_b: AutoBlend, h_a: FeatureFit | None) -> dict[str, str]:
        overlap = self.overlap(h_b)
        worth = 5 * float(discount(torch.tensor(5), overlap))
        meaning = f"five votes on an item count as {worth:.1f} independent ones"
        return {
            "objective": blend_in_words(h_b.names, h_b),
            "overlap": f"{overlap:.2f}, so {meaning}",
        }

    def _information(self, h_b: Blend, log_ratio: Tensor) -> float:
        """The share of the entropy of h_B's labels that h_A explains. Neither a bolder h_B nor a
        more even class balance can raise it."""
        items, votes = self.problem.sample
        a = (log_ratio[items] + self.problem.vote_balance.log()).softmax(-1)
        label = h_b.posterior(votes).argmax(1)
        joint = torch.zeros(a.shape[1], a.shape[1]).index_add_(0, label, a) / len(a) + 1e-12
        labels = joint.sum(1)
        information = (joint * (joint / torch.outer(labels, joint.sum(0))).log()).sum()
        entropy = -labels @ labels.log()
        # Both may be all but zero, and a lead in next to no information is chance.
        return float(information / (entropy + 0.05)) + constants.SLIGHT_INFORMATION
