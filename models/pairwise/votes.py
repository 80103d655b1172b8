"""Votes on comparisons, and the contestants that those compare."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from crowdgain.models.features import Features
from crowdgain.models.problem import ClassProblem
from crowdgain.models.sources.profile import Sources, profile_workers
from crowdgain.models.votes import Votes

LEFT, RIGHT, TIE = range(3)


class Opinions(NamedTuple):
    """Votes on one item that repeat each other count as one opinion."""

    of_vote: Tensor
    item: Tensor  # of each opinion
    weight: Tensor  # of each vote in its opinion


@dataclass(frozen=True, eq=False)
class PairVotes(Votes):
    """The labels are in the item's own order. A worker may vote on an item several times."""

    swapped: Tensor = field(kw_only=True)  # a mask: the worker saw the two in the other order

    def _entries(self, entries: Tensor | slice, starts: Tensor) -> Votes:
        return replace(super()._entries(entries, starts), swapped=self.swapped[entries])  # type: ignore[call-arg]

    @cached_property
    def side(self) -> Tensor:
        """1 where the item's left was the worker's left, and -1 where it was their right."""
        return 1 - 2 * self.swapped.float()

    @cached_property
    def is_label(self) -> Tensor:
        """1 or 0: (3, n_votes)."""
        return (self.label == torch.tensor([[LEFT], [RIGHT], [TIE]])).float()

    @property
    def tie_share(self) -> float:
        return float(self.is_label[TIE].mean())

    def log_likelihood(self, probabilities: Tensor) -> Tensor:
        """Of each vote, under forecasts of the shape (3, ..., n_votes)."""
        return (probabilities.movedim(0, -2) * self.is_label).sum(-2).clamp_min(1e-9).log()

    def opinions(self, original: Tensor) -> Opinions:
        """A judge's votes in the two orders are one, and so are those of a worker and their copies.

        Whoever votes twice in one order has seen something new, such as another prompt.
        """
        by_order = 2 * self.ballot + self.swapped
        is_repeated = torch.bincount(self.ballot, torch.bincount(by_order)[by_order] > 1) > 0
        source = self.item * self.n_workers + original[self.worker]
        alone = self.n_items * self.n_workers + torch.arange(len(self))
        key = source.where(~is_repeated[self.ballot], alone)
        _, of_vote, sizes = key.unique(return_inverse=True, return_counts=True)
        item = torch.empty_like(sizes).scatter_(0, of_vote, self.item)
        return Opinions(of_vote, item, 1 / sizes[of_vote])


class PairProblem(ClassProblem):
    votes: PairVotes

    @cached_property
    def first_votes(self) -> Votes:
        """Each worker's first on an item, since agreeing with oneself shows nothing."""
        votes = self.votes
        first = votes.where(votes.ballot.diff(prepend=torch.tensor([-1])) > 0)
        return Votes(first.starts, first.cell, first.n_workers, first.n_classes)

    @cached_property
    def sources(self) -> Sources:
        return profile_workers(self.first_votes)


@dataclass(frozen=True)
class Contest:
    """All that h_A reads. The contestants are numbered as in `names`."""

    left: Tensor  # of each comparison
    right: Tensor
    prompt: Tensor  # a number for each comparison's
    names: list[str]
    features: Features | None = None  # with a row a contestant
    order: Tensor = field(default_factory=lambda: torch.zeros(0))  # of those, by their content

    def take(self, items: Tensor) -> Self:
        return replace(
            self, left=self.left[items], right=self.right[items], prompt=self.prompt[items]
        )

    def differences(self, values: Tensor) -> Tensor:
        """The left contestant's row less the right one's."""
        return values.index_select(0, self.left) - values.index_select(0, self.right)

    def totals(self, values: Tensor, sign: int = 1) -> Tensor:
        """For each contestant, over their comparisons. Those on the right count with `sign`."""
        n = len(self.names)
        return torch.bincount(self.left, values, n) + sign * torch.bincount(self.right, values, n)

    @cached_property
    def meet_others(self) -> Tensor:
        """A mask of the comparisons whose contestants are both in others too. Only there can a
        comparison's own part be told from their scores."""
        n_comparisons = self.totals(torch.ones(len(self.left)))
        return (n_comparisons[self.left] > 1) & (n_comparisons[self.right] > 1)

    @cached_property
    def has_many_prompts_each(self) -> bool:
        """Whether the contestants are more like models than like texts."""
        one_prompt = torch.zeros(len(self.names), dtype=torch.int64)
        one_prompt.scatter_(0, self.left, self.prompt)
        return bool((one_prompt[self.left] != self.prompt).float().mean() > 0.25)
