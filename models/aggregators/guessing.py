"""Which sources do no better than chance, and which have too few votes to tell.

A source is taken to name the true class with some probability, its skill, and otherwise to guess.
Each vote is checked against what the item's other votes and features say, so nobody vouches for
themselves. How common each level of skill is in this crowd is learned along the way.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import with_gold
from crowdgain.models.aggregators.confusions import accuracy_weights
from crowdgain.models.aggregators.raters import Raters
from crowdgain.models.blocks import Column
from crowdgain.models.kernels import softmax
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

_SKILLS = torch.tensor([0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.98])
_TEMPER = 0.75  # the other votes share mistakes, and a check that is too sure flags good workers
_CLEARING_ODDS = 5.0  # a source is not cleared just because most of the crowd is good


class Guessing(NamedTuple):
    probability: Tensor
    judged: Tensor  # a mask: the source's own votes settle it, one way or the other


def find_guessing(
    problem: Problem, posterior: Column, lift: Tensor | None, balance: Tensor
) -> Guessing:
    """`balance` is what a guess goes by: the classes' shares, in a row for each item or for all."""
    fits = (
        _of_raters(problem, lift)
        if problem.has_raters
        else _log_likelihoods(problem, posterior, lift, balance)
    )
    active = problem.votes.by_worker.sum(1) > 0
    levels = torch.full_like(_SKILLS, 1 / len(_SKILLS))
    for _ in range(50):
        belief = (fits + levels.log()).softmax(1)
        levels = (belief[active].sum(0) + 0.5) / (active.sum() + 0.5 * len(levels))
    odds_of_skill = (fits[:, 1:] + (levels[1:] / levels[1:].sum()).log()).logsumexp(1).exp()
    guessing, sure = belief[:, 0], constants.FLAG_PROBABILITY
    cleared = (guessing < 1 - sure) & (odds_of_skill > _CLEARING_ODDS)
    return Guessing(guessing, cleared | (guessing > sure))


def _log_likelihoods(
    problem: Problem, posterior: Column, lift: Tensor | None, balance: Tensor
) -> Tensor:
    """Of each source's votes at each level of skill, against pure guessing: sources x levels."""
    votes, share = problem.hardened.votes, problem.sources.share
    n, hits = votes.by_worker.sum(1), votes.total(Votes.hits, posterior).sum(1)
    weights = _TEMPER * share * accuracy_weights(hits, n, share, votes.n_classes)
    shared, by_item = (balance, None) if balance.ndim == 1 else (torch.zeros(0), balance)

    def on_block(block: Votes, gold: Tensor, lift: Tensor | None, own: Tensor | None) -> Tensor:
        balance = shared.expand(len(gold), -1) if own is None else own
        logits = block.add_up(weights) + balance.log() + (0 if lift is None else lift)
        voted = softmax(with_gold(logits, gold).double())[block.item, block.label]
        without_own = (voted.logit() - weights[block.worker]).sigmoid().float()
        return _at_each_level(block, without_own / balance[block.item, block.label])

    return votes.total(on_block, problem.gold, lift, by_item)


def _at_each_level(votes: Votes, ratio: Tensor) -> Tensor:
    """`ratio` is how much likelier each vote is from a skilled source than from a guess."""
    levels = ((1 - skill + skill * ratio).log() for skill in _SKILLS)
    return torch.stack([torch.bincount(votes.worker, each, votes.n_workers) for each in levels], 1)


def _of_raters(problem: Problem, lift: Tensor | None) -> Tensor:
    """A harsh rater is seldom exactly right, so skill here is to be as near as the usual rater."""
    raters, votes = Raters.fit(problem), problem.hardened.votes
    usual = replace(raters, variance=raters.variance.minimum(raters.variance.median()))
    habits = votes.by_worker + constants.PRIOR_VOTES * problem.vote_balance
    by_habit = ((habits - 1) / (habits.sum(1, keepdim=True) - 1)).flatten().clamp_min(1e-6)
    return usual.total(lambda block, p: _at_each_level(block, p / by_habit[block.cell]), lift)
