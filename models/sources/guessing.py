"""Which sources do no better than chance, and which have too few votes to tell.

A source is taken to name the true class with some probability, its skill, and otherwise to guess.
Each vote is checked against what the item's other votes and features say, so nobody vouches for
themselves. How common each level of skill is in this crowd is learned along the way.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.votes import Votes

_SKILLS = torch.tensor([0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.98])
_CLEARING_ODDS = 5.0  # a source is not cleared just because most of the crowd is good


class Guessing(NamedTuple):
    probability: Tensor
    judged: Tensor  # a mask: the source's own votes settle it, one way or the other
    skill: Tensor  # the expected one


def at_each_skill(votes: Votes, ratio: Tensor) -> Tensor:
    """The log-likelihood of each source's votes against pure guessing: (n_sources, n_skills).

    `ratio` is how much likelier each vote is from a skilled source than from a guess.
    """
    levels = ((1 - skill + skill * ratio).log() for skill in _SKILLS)
    return torch.stack([torch.bincount(votes.worker, each, votes.n_workers) for each in levels], 1)


def find_guessing(by_skill: Tensor, has_voted: Tensor) -> Guessing:
    """`by_skill` is the sum of `at_each_skill` over the votes."""
    shares = torch.full_like(_SKILLS, 1 / len(_SKILLS))  # of the sources at each level
    for _ in range(50):
        belief = (by_skill + shares.log()).softmax(1)
        shares = (belief[has_voted].sum(0) + 0.5) / (has_voted.sum() + 0.5 * len(shares))
    among_skilled = shares[1:] / shares[1:].sum()
    odds_of_skill = (by_skill[:, 1:] + among_skilled.log()).logsumexp(1).exp()
    guessing = belief[:, 0]
    is_cleared = (guessing < 1 - constants.FLAG_PROBABILITY) & (odds_of_skill > _CLEARING_ODDS)
    is_judged = is_cleared | (guessing > constants.FLAG_PROBABILITY)
    return Guessing(guessing, is_judged, belief @ _SKILLS)
