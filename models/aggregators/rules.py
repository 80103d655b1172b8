"""The evidence of a labeling rule.

A confusion matrix cannot describe a rule, which gives the same label whatever the class. What
counts is when it fires: at one rate on its own class and at a lower one elsewhere. So its silence
is evidence too. A rule that gives several labels counts as one rule for each.
"""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

_MOST_RECALL = 0.95  # no rule is taken to find all of its class, or its silence would be proof


class Rules:
    """Tables here are rules x labels. The two rates follow from a rule's coverage, its precision
    and the class balance."""

    def __init__(self, problem: Problem, doubts_broad: bool) -> None:
        votes, is_rule = problem.votes, problem.sources.is_rule
        self.doubts_broad, self.share = doubts_broad, problem.sources.share[is_rule]
        self.credibility = problem.sources.credibility[is_rule, None]
        self.fired = votes.by_worker[is_rule]
        self.coverage = (self.fired / votes.n_items).clamp_min(1e-9)

        def count_unchecked(block: Votes) -> Tensor:
            checked = torch.zeros(block.n_items, dtype=torch.bool)
            checked[block.item[~is_rule[block.worker]]] = True
            return block.where(~checked[block.item]).by_worker[is_rule]

        unchecked = votes.total(count_unchecked)
        self.imagined = constants.PRIOR_VOTES + constants.UNCHECKED_RULE_VOTES * unchecked

    def evidence(self, hits: Tensor | None, balance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log-odds of firing on the rule's own class and on another, and the log-probability,
        for each class, that no rule fires. `hits` are the expected right votes, if known."""
        chance = balance.clamp(1e-4, 1 - 1e-4)
        breadth = self.coverage / chance
        skill = constants.NARROW_RULE_SKILL if self.doubts_broad else constants.RULE_SKILL
        # A rule cannot be right more often than its class occurs.
        ceiling = (_MOST_RECALL / breadth).clamp_max(1 - 1e-4)
        precision = (chance + (1 - chance) * skill).minimum(ceiling)
        if self.doubts_broad:
            precision = chance + (precision - chance) / (1 + breadth**2)
        precision = chance + (precision - chance) * self.credibility
        if hits is not None:
            precision = (hits + self.imagined * precision) / (self.fired + self.imagined)
        precision = precision.minimum(ceiling).maximum(chance)
        own = (precision * breadth).clamp(1e-12, 0.999)
        other = ((1 - precision) * self.coverage / (1 - chance)).clamp(1e-12, 0.999)
        quiet_own, quiet_other = self.share @ (-own).log1p(), self.share @ (-other).log1p()
        return own.logit(), other.logit(), quiet_own - quiet_other + quiet_other.sum()
