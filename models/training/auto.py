"""h_B under the `auto` objective: which fits to blend, and how far to trust each.

No one model of the sources is safe, and the gain that each reports cannot tell which is right. So
a few that fail in different ways are averaged with majority vote. A fit loses weight as it leaves
the votes' own meaning, and only features can win that back.
"""

from __future__ import annotations

import math
from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, Blend, fits_tables
from crowdgain.models.aggregators.likelihood import Likelihood
from crowdgain.models.objectives.gains import OBJECTIVES
from crowdgain.models.problem import Problem
from crowdgain.models.training.calibration import assumed_overlap, tempered
from crowdgain.models.training.stages import Stages


class Auto:
    """Has the methods of `Named`."""

    name = "mig-kl"
    objective = OBJECTIVES[name]

    def __init__(self, stages: Stages) -> None:
        self.stages, self.problem = stages, stages.problem
        self.choices: dict[str, str] = {}
        self.warnings: list[str] = []
        self.feature_worth = 1.0
        self._names: list[str] = []
        self._overlap = 0.0

    def start(self) -> Blend:
        problem, fits, scores = self.problem, {}, {}
        for name, family in _candidates(problem).items():
            fits[name], scores[name] = self.stages.fit_and_score(f"start/{name}", family)
        misfits = {name: max(scores.values()) - score for name, score in scores.items()}
        fits["majority"] = problem.majority
        credits = []
        for name, fit in fits.items():
            credit = math.log(constants.WEIGHTS[name])
            if name != "majority" and not problem.sources.mostly_rules:
                credit -= misfits[name] / constants.MISFIT
                credit -= (drift(problem, fit) / constants.DRIFT) ** 2
                credit -= (_overruled(problem, fit) / constants.OVERRULED) ** 2
            credits.append(credit)
        overlap = assumed_overlap(misfits.get("accuracy", math.inf))
        self._names, self._overlap = list(fits), max(overlap, problem.sources.tangled)
        self.feature_worth = 1 / (1 + constants.FEATURE_COMPANY * self._overlap)
        return Blend(list(fits.values()), torch.tensor(credits).double().softmax(0).tolist())

    from_votes = start

    def without_features(self, start: Blend) -> Blend:
        return start

    def against(self, stage: str, start: Blend, lift: Tensor) -> tuple[Blend, bool]:
        """Add the h_B that MIG trains against h_A, weighted by how much more it shares with h_A.

        Rounds go on only while that one leads. Otherwise they would just walk both models toward
        whatever mistake the features and the votes have in common.
        """
        if self.problem.sources.mostly_rules:  # h_A echoes the rules, so it cannot judge them
            return start, False
        mig = self.stages.fit_votes(f"{stage}/{self.name}", self.objective, lift)
        ours, theirs = (_information(self.problem, h_b, lift) for h_b in (Blend([mig], [1]), start))
        odds = constants.MIG_ODDS * (ours / theirs) ** constants.MIG_POWER
        weights = [weight / (1 + odds) for weight in (*start.weights, odds)]
        return Blend([*start.members, mig], weights), odds > 1

    def finish(self, blend: Blend) -> Blend:
        """Tempering comes last: h_A would take a hedged h_B for a noisy one, and undo the hedge."""
        shares = zip([*self._names, self.name], blend.weights, strict=False)
        mix = ", ".join(f"{name} {weight:.2f}" for name, weight in shares)
        self.choices["objective"] = f"a blend of these fits: {mix}"
        self.choices["overlap"] = (
            f"{self._overlap:.2f}: how far the votes on one item are taken to repeat each other"
        )
        members = [tempered(self.problem, fit, self._overlap) for fit in blend.members]
        return Blend(members, blend.weights)


def _candidates(problem: Problem) -> dict[str, Likelihood]:
    if problem.sources.mostly_rules:
        families = {
            "narrow-rules": Likelihood(own=(), doubts_broad_rules=True),
            "all-rules": Likelihood(own=()),
        }
    else:
        pull = _pull(problem)
        families = {"accuracy": Likelihood(crowd=False, pull=pull)}
        if fits_tables(problem.votes):
            own = (constants.OWN_CONFUSION_VOTES,)
            families["bias"] = Likelihood(own=(), batches=True, pull=pull)
            families["confusions"] = Likelihood(bias=False, own=own, batches=True, pull=pull)
    return {
        name: replace(each, balance=constants.BALANCES[name]) for name, each in families.items()
    }


def _pull(problem: Problem) -> float:
    """A likelihood learns from independent votes on one item, so it is pulled toward majority vote
    as far as the votes stand alone or err together."""
    n_votes = problem.votes.per_item
    alone = float((n_votes == 1).sum() / n_votes.sum())
    tangled = min(1.0, problem.sources.tangled / constants.TANGLED_SHARE)
    return constants.MOST_PULL * max(alone, tangled) ** 2


def drift(problem: Problem, fit: Aggregator) -> float:
    """How far the fit's class balance is from the known one, or else from what the votes say."""
    found = problem.class_sizes(fit)
    if problem.prior is not None:
        references = [problem.prior]
    else:  # noise makes the votes more even than the classes, and taking their majority undoes that
        references = [problem.vote_balance, problem.majority_balance]
    few = constants.PRIOR_VOTES / 2  # so that a class of a few items does not drift by chance
    return min(
        float(((found + few) / (found.sum() * expected + few)).log().abs() @ expected)
        for expected in references
    )


def _overruled(problem: Problem, fit: Aggregator) -> float:
    """The share of the items that get another label than the one on which all their votes agree."""
    votes = problem.sample[1]
    most, winner = votes.counts().max(1)
    return float(
        ((most == votes.per_item) & (fit.forecast(votes).argmax(1) != winner)).float().mean()
    )


def _information(problem: Problem, fit: Blend, lift: Tensor) -> float:
    """The share of the entropy of h_B's labels that h_A explains. Neither a bolder h_B nor a more
    even class balance can raise it."""
    rows, votes = problem.sample
    a, label = (lift[rows] + problem.vote_balance.log()).softmax(-1), fit.posterior(votes).argmax(1)
    joint = torch.zeros(a.shape[1], a.shape[1]).index_add_(0, label, a) / len(a) + 1e-12
    labels = joint.sum(1)
    information = (joint * (joint / torch.outer(labels, joint.sum(0))).log()).sum()
    return float((information + 1e-4) / (0.05 - labels @ labels.log()))  # both may be all but zero
