"""How many more labels would be right after more votes.

Each label's probabilities are taken at their word. A new vote then moves the log-odds between the
label and each other class by a normal amount, and the label gains where that overturns it. The
votes on an item share their mistakes, so each further one moves it less.
"""

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import discount

_MOST_VOTES_AN_ITEM = 10
_MOST_RIVALS = 10
_LEAST_LEAD = 0.02  # of a worker over chance, and under perfect


def expected_gain(posterior: Tensor, n_votes: Tensor, accuracy: float, most: int) -> Tensor:
    """The labels that 0, 1, ... `most` more votes would put right, each going where it helps most.

    Args:
        posterior: Of the items that may get them: (n_items, n_classes).
        n_votes: How many votes each has already.
        accuracy: Of the workers who will vote.
    """
    n_classes = posterior.shape[1]
    likeliest = posterior.double().clamp_min(1e-9).topk(min(n_classes, 1 + _MOST_RIVALS)).values
    label = likeliest[:, :1, None]
    rival = likeliest[:, 1:, None]
    lead = (label / rival).log()

    before = n_votes.double()[:, None, None]
    after = before + torch.arange(1, _MOST_VOTES_AN_ITEM + 1)
    n_independent = _independent(after) - _independent(before)
    spread = _spread_of_one_vote(accuracy, n_classes) * n_independent.sqrt()
    put_right = rival * torch.special.ndtr(spread / 2 - lead / spread)
    put_wrong = label * torch.special.ndtr(-spread / 2 - lead / spread)
    gains = (put_right - put_wrong).sum(1).minimum(1 - label[:, 0]).clamp_min(0)

    of_each_vote = gains.diff(prepend=torch.zeros(len(gains), 1)).flatten()
    best = of_each_vote.sort(descending=True).values[:most]
    return torch.nn.functional.pad(best, (1, most - len(best))).cumsum(0)


def _independent(n_votes: Tensor) -> Tensor:
    return n_votes * discount(n_votes, constants.DOUBTFUL_OVERLAP)


def _spread_of_one_vote(accuracy: float, n_classes: int) -> Tensor:
    """That at which one vote tells two classes apart as often as such a worker does."""
    right = min(max(accuracy, 1 / n_classes + _LEAST_LEAD), 1 - _LEAST_LEAD)
    for_one_rival = (1 - right) / (n_classes - 1)
    return 2 * torch.special.ndtri(torch.tensor(right / (right + for_one_rival)))
