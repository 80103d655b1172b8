"""Everything about the votes that stays fixed during a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator
from crowdgain.models.aggregators.sources import Sources, profile_sources
from crowdgain.models.blocks import AllVotes, Column
from crowdgain.models.votes import Votes

_MOST_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Problem:
    votes: AllVotes
    gold: Tensor  # each item's known class, or -1
    prior: Tensor | None = None  # the known class balance
    scale: Tensor | None = None  # each class's value, if the votes are ratings

    @cached_property
    def sources(self) -> Sources:
        return profile_sources(self.votes, on_scale=self.scale is not None)

    @property
    def has_gold(self) -> Tensor:
        return self.gold >= 0

    @property
    def has_raters(self) -> bool:
        """Whether the votes are ratings. Rules on a scale are still rules."""
        return self.scale is not None and not self.sources.mostly_rules

    @cached_property
    def hardened(self) -> Problem:
        """The same job with plain votes. A likelihood reads a hesitant vote as a wrong one."""
        plain = self.votes.hardened()
        return (
            self if plain is self.votes else replace(self, votes=plain).with_sources(self.sources)
        )

    @cached_property
    def gold_column(self) -> Column:
        return self.votes.beside(self.gold)

    def without_gold(self, hidden: Tensor) -> Problem:
        """The same job, with the gold labels of the items in this mask unknown."""
        if not hidden.any():
            return self
        return replace(self, gold=self.gold.masked_fill(hidden, -1)).with_sources(self.sources)

    def with_sources(self, sources: Sources) -> Problem:
        vars(self)["sources"] = sources  # fills the cache, since finding copies takes time
        return self

    @cached_property
    def worker_share(self) -> Tensor:
        """How much each source counts as an independent worker; a rule does not."""
        return self.sources.share * ~self.sources.is_rule

    @cached_property
    def named(self) -> Tensor:
        """A mask of the classes that a vote names."""
        return self.votes.by_worker.sum(0) > 0

    @cached_property
    def possible(self) -> Tensor:
        """1 for a class that a vote names. Left free, any other would soak up the items on which
        the workers disagree."""
        return self.named.float()

    @cached_property
    def silence_is_a_vote(self) -> bool:
        """Whether some class has no rule, so that only the silence of the others speaks for it."""
        return self.sources.mostly_rules and not self.named.all()

    @cached_property
    def has_votes(self) -> Tensor:
        """The paper's L_B, as a mask: the items about which view B says something."""
        return (self.votes.per_item > 0) | (self.gold >= 0) | self.silence_is_a_vote

    @cached_property
    def sample(self) -> tuple[Tensor, Votes]:
        """Items with votes, few enough to judge a fit on quickly, and their votes."""
        voted = self.votes.per_item.nonzero()[:, 0]
        rows = voted[:: math.ceil(len(self.votes) * self.votes.n_classes / _MOST_CELLS)].clone()
        return rows, self.votes.take(rows)

    def votes_an_item(self, share: Tensor) -> Tensor:
        """The mean number of votes on an item that has any, each counted by its source's share."""
        return share @ self.votes.by_worker.sum(1) / (self.votes.per_item > 0).sum()

    def class_sizes(self, fit: Aggregator) -> Tensor:
        """The expected number of items in each class, among those with votes."""
        return self.votes.total(lambda block: (block.per_item > 0).float() @ fit.forecast(block))

    @cached_property
    def majority_balance(self) -> Tensor:
        """The class balance of majority vote's labels, which a bold enough forecast gives."""
        sizes = self.class_sizes(replace(self.majority, weights=10 * self.majority.weights)) + 1
        return sizes / sizes.sum()

    @cached_property
    def vote_balance(self) -> Tensor:
        """The class balance that the votes suggest, taken at face value."""
        votes, sources = self.votes, self.sources
        # Where rules conflict, the narrower one is likelier to be right.
        narrow = 1.02 - sources.is_rule * votes.by_worker.sum(1) / votes.n_items
        say, credibility = sources.share * narrow * sources.credibility, sources.credibility

        def count(block: Votes) -> Tensor:
            by_class = block.add_up(say * credibility)
            in_all = block.add_up(say) @ torch.ones(block.n_classes)
            return (1 / in_all).nan_to_num(posinf=0) @ by_class

        counts = votes.total(count) + 1
        if self.silence_is_a_vote:
            counts += ~self.named * (votes.per_item == 0).sum() / (~self.named).sum()
        return counts / counts.sum()

    @cached_property
    def even_balance(self) -> Tensor:
        """The same share for every class, except that a rare one stays rare."""
        even = (constants.RARE_CLASS * self.vote_balance).clamp_max(1 / self.votes.n_classes)
        return even / even.sum()

    @cached_property
    def majority(self) -> Aggregator:
        """Every vote means what it says and counts the same, copies once. Fits start here, which
        keeps their classes from being permuted."""
        k, accuracy = self.votes.n_classes, constants.USUAL_ACCURACY
        weights = torch.full((self.votes.n_workers,), math.log(accuracy / (1 - accuracy) * (k - 1)))
        prior = self.even_balance if self.prior is None else self.prior
        # A vote for any class outweighs the silence that speaks for a class without a rule.
        silence = ~self.named * self.silence_is_a_vote * weights[0] / 2
        return Aggregator(weights, self.sources.share, prior, silence, torch.zeros(()))
