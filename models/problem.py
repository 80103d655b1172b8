"""Everything that stays fixed during a fit: the votes, the gold, and what follows from them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, discount
from crowdgain.models.ballots import Ballots
from crowdgain.models.blocks import Blocks, stride
from crowdgain.models.columns import SparseColumn
from crowdgain.models.sources.chance import differ_from_guesses
from crowdgain.models.sources.profile import Sources, profile_sources, profile_workers
from crowdgain.models.votes import AllVotes, Votes

SAMPLE_CELLS = 2**19  # enough items x classes to judge a fit on


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    votes: Blocks[Any]
    gold: SparseColumn  # -1 where an item's label is not known
    prior: Tensor | None = None  # the known share of the items that each class has
    scale: Tensor | None = None  # each class's value, if the votes are ratings
    alike: Tensor | None = None  # each item's rank by its votes and features; equals share one

    @cached_property
    @abstractmethod
    def sources(self) -> Sources: ...

    @property
    @abstractmethod
    def named_classes(self) -> AllVotes:
        """An entry for each class that a vote names."""

    @cached_property
    def has_votes(self) -> Tensor:
        """The paper's L_B, as a mask: the items about which view B says something."""
        return self.votes.per_item > 0

    @property
    def has_gold(self) -> SparseColumn:
        return SparseColumn.mask(self.gold.n_items, self.gold.rows)

    @property
    def n_without_gold(self) -> int:
        return self.gold.n_items - len(self.gold.rows)

    def prior_or(self, balance: Tensor) -> Tensor:
        return balance if self.prior is None else self.prior

    def take(self, items: Tensor) -> Self:
        alike = None if self.alike is None else self.alike[items]
        return replace(self, votes=self.votes.take(items), gold=self.gold.take(items), alike=alike)

    @cached_property
    def order(self) -> Tensor:
        """The items by their content, wherever they lie."""
        if self.alike is None:
            return torch.arange(self.votes.n_items)
        return self.alike.argsort(stable=True)

    def folds(self, n_folds: int) -> Tensor:
        """Each item's fold. Neighbours have like votes, so each few are spread over all the folds.

        The seed has no part in this, since it would change labels for no reason.
        """
        n_turns = math.ceil(len(self.order) / n_folds)
        draws = torch.rand(n_turns, n_folds, generator=torch.Generator().manual_seed(0))
        dealt = draws.argsort(1).flatten()[: len(self.order)]
        return torch.empty_like(dealt).index_copy_(0, self.order, dealt)

    def among_alike(self, rows: Tensor) -> Tensor:
        """Each item's row, averaged with those of the items that are just like it."""
        if self.alike is None:
            return rows
        sizes = torch.bincount(self.alike)
        totals = rows.new_zeros(len(sizes), rows.shape[1]).index_add_(0, self.alike, rows)
        return totals[self.alike] / sizes[self.alike, None]

    def without_gold(self) -> Self:
        if not len(self.gold.rows):
            return self
        return replace(self, gold=self.gold.without(self.gold.rows)).with_sources(self.sources)

    def with_sources(self, sources: Sources) -> Self:
        vars(self)["sources"] = sources  # fills the cache, since finding copies takes time
        return self


class SetProblem(Problem):
    """An item has a set of classes. The gold is 1 or 0 for each: (n_items, n_classes)."""

    votes: Ballots

    @cached_property
    def sources(self) -> Sources:
        _, yes_or_no = self.votes.decisions
        return profile_workers(yes_or_no)

    @property
    def named_classes(self) -> AllVotes:
        return self.votes.ticks


class ClassProblem(Problem):
    """An item has one class. The gold is its number: (n_items,)."""

    votes: AllVotes

    @cached_property
    def sources(self) -> Sources:
        return profile_sources(self.votes, on_scale=self.scale is not None)

    @property
    def named_classes(self) -> AllVotes:
        return self.hardened.votes

    @cached_property
    def has_votes(self) -> Tensor:
        return self.has_votes_among(self.votes, self.gold.dense())

    def has_votes_among(self, votes: AllVotes, gold: Tensor) -> Tensor:
        """The same for some items, whose votes and gold these are."""
        return (votes.per_item > 0) | (gold >= 0) | self.silence_is_a_vote

    @cached_property
    def n_with_votes(self) -> int:
        """The size of L_B."""
        if self.silence_is_a_vote:
            return self.votes.n_items
        return self.votes.n_voted + int((self.votes.take(self.gold.rows).per_item == 0).sum())

    @cached_property
    def hardened(self) -> Self:
        """The same job with plain votes. A likelihood reads a hesitant vote as a wrong one."""
        plain = self.votes.hardened()
        if plain is self.votes:
            return self
        return replace(self, votes=plain).with_sources(self.sources)

    @cached_property
    def named(self) -> Tensor:
        """A mask of the classes that a vote names. Left free, any other would soak up the items on
        which the workers disagree."""
        return self.votes.by_worker.sum(0) > 0

    @cached_property
    def silence_is_a_vote(self) -> bool:
        """Whether some class has no rule, so that only the silence of the others speaks for it."""
        return self.sources.mostly_rules and not self.named.all()

    @cached_property
    def sample(self) -> tuple[Tensor, Votes]:
        """Items with votes, few enough to judge a fit on quickly, and their votes."""
        n_cells = len(self.votes) * self.votes.n_classes
        step = stride(n_cells, SAMPLE_CELLS)
        items = self.votes.rows_where(lambda block: block.per_item > 0, step)
        return items, self.votes.take(items)

    @cached_property
    def looks_guessed(self) -> bool:
        """Then the votes cannot show who is right, however many there are."""
        _, votes = self.hardened.sample
        return not differ_from_guesses(votes)

    def votes_an_item(self, share: Tensor) -> Tensor:
        """The mean number of votes on an item that has any, each counted by its source's share."""
        return share @ self.votes.per_worker / self.votes.n_voted

    def class_sizes(self, h_b: Aggregator) -> Tensor:
        """The expected number of items in each class, among those with votes."""
        _, votes = self.sample
        return h_b.forecast(votes).sum(0) * self.votes.n_voted / votes.n_items

    def drift(self, h_b: Aggregator) -> float:
        """How far a fit's class balance is from the known one, or else from what the votes say."""
        # Noise makes the votes more even than the classes, and their majority undoes that.
        balances = (
            [self.vote_balance, self.majority_balance] if self.prior is None else [self.prior]
        )
        sizes = self.class_sizes(h_b)
        few = constants.PRIOR_VOTES / 2  # so that a class of a few items does not drift by chance
        ratios = ((sizes + few) / (sizes.sum() * balance + few) for balance in balances)
        return min(float(r.log().abs() @ b) for r, b in zip(ratios, balances, strict=True))

    def tempered(self, h_b: Aggregator, overlap: float) -> Aggregator:
        """h_B with each vote worth less the more of them an item has, since they share mistakes.

        The prior fades with them, or doubt would favour a common class.
        """
        worth = discount(self.votes_an_item(h_b.share), overlap)
        # The aggregator counts copies among an item's votes, which `share` has already discounted.
        n_cast = self.votes_an_item(torch.ones_like(h_b.share))
        of_cast = (1 / worth - 1) / (n_cast - 1).clamp_min(1e-3)
        return replace(h_b, overlap=of_cast, if_voted=(worth - 1) * h_b.prior.log())

    @cached_property
    def majority_balance(self) -> Tensor:
        """The balance of majority vote's labels, as its forecast has at a low temperature."""
        sure = replace(self.majority, weights=10 * self.majority.weights)
        sizes = self.class_sizes(sure) + 1
        return sizes / sizes.sum()

    @cached_property
    def vote_balance(self) -> Tensor:
        """The class balance that the votes suggest, taken at face value."""
        votes = self.votes
        credibility = self.sources.credibility
        # Where rules conflict, the narrower one is likelier to be right.
        narrowness = 1.02 - self.sources.is_rule * votes.per_worker / votes.n_items
        weight = self.sources.share * narrowness * credibility

        def count(block: Votes) -> Tensor:
            by_class = block.add_up(weight * credibility)
            in_all = block.add_up(weight) @ torch.ones(block.n_classes)
            return (1 / in_all).nan_to_num(posinf=0) @ by_class

        counts = votes.total(count) + 1
        if self.sources.mostly_rules:
            # Silence speaks for a class without a rule, and for one whose rules are all refuted.
            unspoken = 1 - (credibility[:, None] * (votes.by_worker > 0)).amax(0)
            counts += unspoken * votes.n_unvoted / unspoken.sum().clamp_min(1)
        return counts / counts.sum()

    @cached_property
    def even_balance(self) -> Tensor:
        return self.evened(self.vote_balance)

    def evened(self, balance: Tensor) -> Tensor:
        """The same share for every class, except that a rare one stays rare. Whoever wrote a
        fallback rule has said that the classes are not even."""
        if self.sources.has_fallback:
            return balance
        most = constants.RARE_CLASS * balance
        rising = most.sort().values
        # What the commoner classes would each get, if all the rarer ones had their most.
        levels = (1 - rising.cumsum(0) + rising) / torch.arange(len(most), 0, -1)
        return most.clamp_max(levels.max())

    @cached_property
    def majority(self) -> Aggregator:
        """Every vote means what it says and counts the same, copies once. Fits start here, which
        keeps their classes from being permuted."""
        odds = constants.USUAL_ACCURACY / (1 - constants.USUAL_ACCURACY)
        weights = torch.full((self.votes.n_workers,), math.log(odds * (self.votes.n_classes - 1)))
        # A vote for any class outweighs the silence that speaks for a class without a rule.
        silence = ~self.named * self.silence_is_a_vote * weights[0] / 2
        return Aggregator(weights, self.sources.share, self.prior_or(self.even_balance), silence)
