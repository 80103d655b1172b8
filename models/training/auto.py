"""The method of the `auto` objective: which fits of h_B to blend, and how far to trust each.

No one model of the sources is safe, and the gain that each reports cannot tell which is right. So
two that fail in different ways are averaged with majority vote. Where items have too few votes for
the sources to check each other, both are fitted against h_A, which then checks them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, discount, supports_tables
from crowdgain.models.aggregators.held_out import HeldOutVotes
from crowdgain.models.aggregators.likelihood import Assumptions
from crowdgain.models.classifiers.classifier import FeatureFit, Target
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.objectives.gains import Lsr
from crowdgain.models.sources import second_opinions
from crowdgain.models.sources.batches import has_batches
from crowdgain.models.training.classes import ClassMethod, blend_in_words


@dataclass(frozen=True, kw_only=True)
class AutoBlend(Blend):
    names: list[str]  # of the members
    overlap: float  # how far the votes on one item repeat each other, from 0 to 1
    hedge: float  # see `ClassFit`


class Auto(ClassMethod[AutoBlend]):
    @cached_property
    def from_votes(self) -> AutoBlend:
        return self._blend("start", None)

    def fit_h_b(self, stage: str, h_a: FeatureFit) -> AutoBlend:
        """The likelihoods take the sources to be independent. So the h_B that MIG trains, which
        does not, is added, and weighted by how much more it shares with h_A."""
        if second_opinions.follow_features(self.problem, h_a.log_ratio):
            # Who voted then tells of the features. A likelihood is unbiased if it sees them too,
            # while MIG would learn to read them there.
            return self._blend(stage, h_a)
        blend = self.from_votes if self._are_votes_enough else self._blend(stage, h_a)
        by_mig = self.fit_on_objective(f"{stage}/{self.name}", h_a)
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
        problem = self.problem
        pull = self.voters.pull(h_a, problem.sources.correlated_share)
        # The votes cannot tell a common class from a popular label, so the balance stays between.
        anchors = (problem.vote_balance,)
        assumed = Assumptions(has_batches=self._allows_batches(h_a), anchors=anchors, pull=pull)
        simple = replace(assumed, has_confusions=False)
        fits = {"accuracy": self.fit_on_likelihood(f"{stage}/accuracy", simple, h_a)}
        held_out = HeldOutVotes(problem, h_a and h_a.log_ratio)
        scores = {"accuracy": 0.0}
        echo = 0.0
        if supports_tables(problem.votes):
            fits["confusions"] = self.fit_on_likelihood(f"{stage}/confusions", assumed, h_a)
            scores = {name: held_out.log_score(h_b) for name, h_b in fits.items()}
            echo = held_out.echo(fits["confusions"])
        costs = [
            (max(scores.values()) - scores[name]) / constants.MISFIT + self._departure(h_b, h_a)
            for name, h_b in fits.items()
        ]
        names = [*fits, "majority"]
        log_weights = torch.tensor([constants.WEIGHTS[name] for name in names]).double().log()
        log_weights[:-1] += torch.tensor(-pull).log1p() - torch.tensor(costs)
        weights = log_weights.softmax(0).tolist()
        lead = scores.get("confusions", math.inf) - scores["accuracy"]
        overlap, hedge = self._caution(lead, echo)
        members = [*fits.values(), problem.majority]
        return AutoBlend(members, weights, names=names, overlap=overlap, hedge=hedge)

    def _allows_batches(self, h_a: FeatureFit | None) -> bool:
        """With few votes an item, batches would explain away every worker's bias. So where h_A
        helps, it has to show them."""
        if h_a is None:
            return True
        items, votes = self.problem.hardened.sample
        return has_batches(votes, (h_a.log_ratio[items] + h_a.forecaster.average.log()).softmax(1))

    def _caution(self, lead: float, echo: float) -> tuple[float, float]:
        """The overlap and the hedge. Confusions forecast a held-out vote better by `lead` nats.

        A mistake that all the votes share cannot be seen, so some are assumed, unless one accuracy
        a worker explains the votes and the mistakes therefore look random.
        """
        problem, votes = self.problem, self.problem.votes
        assumed = constants.OVERLAP * -math.expm1(-max(0.0, lead) / constants.INDEPENDENT_MISFIT)
        # Features can learn the habits of a source that votes alone, its mistakes included.
        concentration = float((votes.per_worker / votes.per_worker.sum()).square().sum())
        lone = concentration * votes.votes_among(fewer_than=2) / votes.n_votes
        # Two votes that each repeat the item's usual answer are correlated by the square of that.
        redundant = 1 - float(discount(problem.votes_an_item(problem.sources.share), echo**2))
        overlap = max(assumed, lone, problem.sources.correlated_share)
        return overlap, max(assumed, lone / 2, redundant)

    def _departure(self, h_b: Aggregator, h_a: FeatureFit | None) -> float:
        """The log weight that a fit loses by moving the class balance, and by overruling unanimous
        votes. Neither fades with more data, so more votes do not make a wrong model surer."""
        items, votes = self.problem.sample
        most, winner = votes.counts().max(1)
        is_unanimous = most == votes.per_item
        if h_a:  # features may show that a lone vote is a guess
            is_unanimous &= (most > 1) | ~h_a.present[items]
        is_overruled = is_unanimous & (h_b.forecast(votes).argmax(1) != winner)
        overruled = float(is_overruled.float().mean()) / constants.OVERRULED
        return (self.problem.drift(h_b) / constants.DRIFT) ** 2 + overruled**2

    def is_settled(self, previous: Blend, h_b: Blend) -> bool:
        """Where the votes can check each other, rounds go on only while MIG's h_B leads. Otherwise
        they would walk both models toward whatever mistake the two views have in common."""
        is_mig_behind = h_b.weights[-1] <= 0.5
        return (self._are_votes_enough and is_mig_behind) or super().is_settled(previous, h_b)

    @cached_property
    def _are_votes_enough(self) -> bool:
        """To check each other, so that the likelihoods need no help from h_A."""
        votes = self.problem.votes
        are_many = votes.n_votes >= constants.SELF_CHECKING_VOTES * votes.n_voted
        return are_many and not self.problem.looks_guessed

    def fine_tuning_target(self, h_b: Blend, h_a: FeatureFit) -> Target:
        """MIG compares the items of a batch with each other, and an encoder's batches are small."""
        return replace(self.target(h_b), objective=Lsr())

    def overlap(self, h_b: AutoBlend) -> float:
        return h_b.overlap

    def finish(self, h_b: AutoBlend, h_a: FeatureFit | None) -> ClassFit:
        """Tempering comes last: h_A would take a hedged h_B for a noisy one, and undo the hedge."""
        members = [self.problem.tempered(member, h_b.overlap) for member in h_b.members]
        fit = super().finish(replace(h_b, members=members), h_a)
        learned = {f"blend/{name}": w for name, w in zip(h_b.names, h_b.weights, strict=True)}
        return replace(fit, hedge=h_b.hedge, metrics=learned | {"vote_overlap": h_b.overlap})

    def choices(self, h_b: AutoBlend, h_a: FeatureFit | None) -> dict[str, str]:
        worth = 5 * float(discount(torch.tensor(5), h_b.overlap))
        meaning = f"five votes on an item count as {worth:.1f} independent ones"
        return {
            "objective": blend_in_words(h_b.names, h_b),
            "overlap": f"{h_b.overlap:.2f}, so {meaning}",
        }

    def _information(self, h_b: Blend, log_ratio: Tensor) -> float:
        """The share of the entropy of h_B's labels that h_A explains. Neither a bolder h_B nor a
        more even class balance can raise it."""
        items, votes = self.problem.sample
        a = (log_ratio[items] + self.problem.vote_balance.log()).softmax(-1)
        label = h_b.forecast(votes).argmax(1)
        joint = torch.zeros(a.shape[1], a.shape[1]).index_add_(0, label, a) / len(a) + 1e-12
        labels = joint.sum(1)
        information = (joint * (joint / torch.outer(labels, joint.sum(0))).log()).sum()
        entropy = -labels @ labels.log()
        # Both may be all but zero, and a lead in next to no information is chance.
        return float(information / (entropy + 0.05)) + constants.SLIGHT_INFORMATION
