"""The method of the `auto` objective: which fits of h_B to blend, and how far to trust each.

No one model of the sources is safe, and the gain that each reports cannot tell which is right. So
a few that fail in different ways are averaged with majority vote. A fit loses weight as it leaves
the votes' own meaning, and only features can win that back.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend
from crowdgain.models.classifiers.classifier import FeatureFit, Target
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.training.classes import ClassMethod, blend_in_words


class _Scored(NamedTuple):
    h_b: Aggregator
    misfit: float  # how many nats worse than the best fit it forecasts a held-out vote


class Auto(ClassMethod):
    @cached_property
    def _fits(self) -> dict[str, _Scored]:
        fits = {}
        for name, assumed in self.voters.candidates().items():
            assumed = replace(assumed, balance=constants.BALANCES[name])
            fits[name] = self.scored_aggregator(f"start/{name}", assumed)
        best = max(score for _, score in fits.values())
        return {name: _Scored(h_b, best - score) for name, (h_b, score) in fits.items()}

    @cached_property
    def _overlap(self) -> float:
        """How far the votes on one item are taken to repeat each other.

        If one accuracy a worker forecasts the votes as well as the richer fits do, the mistakes
        look random. Otherwise they follow a pattern, and then some are shared.
        """
        misfit = self._fits["accuracy"].misfit if "accuracy" in self._fits else math.inf
        patterned = 1 - math.exp(-misfit / constants.INDEPENDENT_MISFIT)
        return max(constants.OVERLAP * patterned, self.problem.sources.correlated_share)

    @cached_property
    def from_votes(self) -> Blend:
        members = [fit.h_b for fit in self._fits.values()]
        credits = [
            self.voters.credit(math.log(constants.WEIGHTS[name]), fit.h_b, fit.misfit)
            for name, fit in self._fits.items()
        ]
        members.append(self.problem.majority)
        credits.append(math.log(constants.WEIGHTS["majority"]))
        return Blend(members, torch.tensor(credits).double().softmax(0).tolist())

    def target(self, h_b: Blend) -> Target:
        worth = 1 / (1 + constants.FEATURE_COMPANY * self._overlap)
        return replace(super().target(h_b), worth=worth)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> Blend:
        """Add the h_B that MIG trains against h_A, weighted by how much more it shares with h_A."""
        start = self.from_votes
        if not self.voters.judged_by_features:
            return start
        by_mig = self.aggregator(f"{stage}/{self.name}", self.objective, h_a)
        of_mig = self._information(Blend([by_mig]), h_a.log_ratio)
        of_start = self._information(start, h_a.log_ratio)
        odds = constants.MIG_ODDS * (of_mig / of_start) ** constants.MIG_POWER
        weights = [weight / (1 + odds) for weight in (*start.weights, odds)]
        return Blend([*start.members, by_mig], weights)

    def is_settled(self, previous: Blend, h_b: Blend) -> bool:
        """Rounds go on only while MIG's h_B leads. Otherwise they would just walk both models
        toward whatever mistake the features and the votes have in common."""
        return h_b.weights[-1] <= 0.5 or super().is_settled(previous, h_b)

    def finish(self, h_b: Blend, h_a: FeatureFit | None, n_rounds: int) -> ClassFit:
        """Tempering comes last: h_A would take a hedged h_B for a noisy one, and undo the hedge."""
        members = [self.voters.tempered(member, self._overlap) for member in h_b.members]
        return super().finish(Blend(members, h_b.weights), h_a, n_rounds)

    def choices(self, h_b: Blend, h_a: FeatureFit | None) -> dict[str, str]:
        meaning = "how far the votes on one item are taken to repeat each other"
        return {
            "objective": blend_in_words([*self._fits, "majority", self.name], h_b),
            "overlap": f"{self._overlap:.2f}: {meaning}",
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
        return float((information + 1e-4) / (entropy + 0.05))  # both may be all but zero
