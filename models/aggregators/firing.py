"""The evidence of a labeling rule.

A confusion matrix cannot describe a rule, which gives the same label whatever the class. What
counts is when it fires: at one rate on its own class and at a lower one elsewhere. So its silence
is evidence too. A rule that gives several labels counts as one rule for each.
"""

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import Votes

_MAX_RECALL = 0.95  # no rule is taken to find all of its class, or its silence would be proof


class FiringRates:
    """The two rates follow from a rule's coverage, its precision and the class balance.

    Tables here have the shape (n_rules, n_labels).
    """

    def __init__(self, problem: ClassProblem) -> None:
        is_rule = problem.sources.is_rule
        self.share = problem.sources.share[is_rule]
        self.credibility = problem.sources.credibility[is_rule, None]
        self.fired = problem.votes.by_worker[is_rule]
        self.coverage = (self.fired / problem.votes.n_items).clamp_min(1e-9)

        def count_unchecked(block: Votes) -> Tensor:
            checked = torch.zeros(block.n_items, dtype=torch.bool)
            checked[block.item[~is_rule[block.worker]]] = True
            return block.where(~checked[block.item]).by_worker[is_rule]

        unchecked = problem.votes.total(count_unchecked)
        # Rules confirm each other for shallow reasons. So each vote that no worker can check adds
        # imagined ones, and the assumed precision does not fade as the data grows.
        self.imagined = constants.PRIOR_VOTES * (1 + unchecked)

    def evidence(self, hits: Tensor | None, balance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log-odds of firing on the rule's own class and on another, and the log-probability,
        for each class, that no rule fires. `hits` are the expected right votes, if known."""
        chance = balance.clamp(1e-4, 1 - 1e-4)
        breadth = self.coverage / chance
        # A rule cannot be right more often than its class occurs.
        ceiling = (_MAX_RECALL / breadth).clamp_max(1 - 1e-4)
        precision = (chance + (1 - chance) * constants.RULE_SKILL).minimum(ceiling)
        precision = chance + (precision - chance) * self.credibility
        if hits is not None:
            precision = (hits + self.imagined * precision) / (self.fired + self.imagined)
        precision = precision.minimum(ceiling).maximum(chance)
        on_own = (precision * breadth).clamp(1e-12, 0.999)
        on_other = ((1 - precision) * self.coverage / (1 - chance)).clamp(1e-12, 0.999)
        quiet_on_own = self.share @ (-on_own).log1p()
        quiet_on_other = self.share @ (-on_other).log1p()
        quiet = quiet_on_own - quiet_on_other + quiet_on_other.sum()
        return on_own.logit(), on_other.logit(), quiet
