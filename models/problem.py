"""Everything about the votes that stays fixed during a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator
from crowdgain.models.aggregators.rules import Rules, independent_rules
from crowdgain.models.aggregators.sources import Sources, profile_sources
from crowdgain.models.votes import Votes

USUAL_ACCURACY = 0.75  # assumed of a person where nothing in the data can tell
_MOST_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Problem:
    votes: Votes
    gold: Tensor  # each item's known class, or -1
    prior: Tensor | None = None  # the known class balance

    @cached_property
    def sources(self) -> Sources:
        return profile_sources(self.votes)

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.votes, self.sources, self.prior)

    @cached_property
    def voice(self) -> Tensor:
        """How much each worker counts as an independent person."""
        return self.sources.share * ~self.sources.is_rule

    @cached_property
    def attested(self) -> Tensor:
        """1 for a class that a vote or a gold label names. Left free, any other would soak up
        the items on which the workers disagree."""
        gold = torch.bincount(self.gold[self.gold >= 0], minlength=self.votes.n_classes)
        return (self.votes.by_worker.sum(0) + gold > 0).float()

    @cached_property
    def held_out(self) -> tuple[Tensor, Votes, Tensor]:
        """Items on which to forecast votes from each other, their votes, and each vote's weight."""
        votes = self.votes
        rows = votes.sample(max(1, _MOST_CELLS * votes.n_items // (votes.n_classes * len(votes))))
        votes = votes.take(rows)
        counted = votes.mass * self.voice[votes.worker]
        return rows, votes, counted / counted.sum().clamp_min(1e-9)

    @cached_property
    def vote_balance(self) -> Tensor:
        """The class balance that the votes suggest, taken at face value."""
        if self.sources.mostly_rules:
            return self.rules.balance
        votes = self.votes
        voice = (self.voice + 1e-6)[votes.worker] * votes.mass
        voice = voice / torch.bincount(votes.item, voice, votes.n_items)[votes.item]
        counts = torch.bincount(votes.label, voice, votes.n_classes).float() + 1
        return counts / counts.sum()

    @cached_property
    def start(self) -> Aggregator:
        """Every vote means what it says. Starting here keeps the classes from being permuted."""
        k, sources = self.votes.n_classes, self.sources
        person = math.log(USUAL_ACCURACY / (1 - USUAL_ACCURACY) * (k - 1))
        weights = torch.where(sources.is_rule, self.rules.weight(None, self.vote_balance), person)
        prior = self.vote_balance if self.prior is None else self.prior
        silence = torch.zeros(k)
        if sources.mostly_rules and (
            found := independent_rules(self.votes, sources, self.gold, weights, self.prior)
        ):
            weights, silence, prior = found
        return Aggregator(weights, sources.share, prior, silence, torch.zeros(()))

    @property
    def silence_speaks(self) -> bool:
        return bool(self.start.silence.any())

    @cached_property
    def has_votes(self) -> Tensor:
        """The paper's L_B, as a mask: the items about which view B says something."""
        return (self.votes.per_item > 0) | (self.gold >= 0) | self.silence_speaks
