"""LSR-gain and PS-gain: how well the models forecast the votes."""

from collections.abc import Callable

import torch
from torch import Tensor

from crowdgain.models.kernels import softmax
from crowdgain.models.votes import Votes

# Maps forecasts (..., outcomes) to the score that each outcome would earn, in the same shape.
ScoringRule = Callable[[Tensor], Tensor]


def brier(forecast: Tensor) -> Tensor:
    return 2 * forecast - (forecast**2).sum(-1, keepdim=True)


def spherical(forecast: Tensor) -> Tensor:
    return forecast / (forecast**2).sum(-1, keepdim=True).sqrt()


def lsr_scores(log_a: Tensor, log_likelihood: Tensor) -> Tensor:
    """log(v_B(votes) . h_A(x)) for each item."""
    return (log_a + log_likelihood).logsumexp(-1)


def leave_one_out(votes: Votes, weights: Tensor) -> Tensor:
    """For each vote, the evidence of the item's other sources: votes x classes."""
    own = weights.reshape(-1, votes.n_classes).index_select(0, votes.cell)
    if votes.probability is not None:  # the whole ballot
        own = torch.zeros_like(own).index_add(0, votes.ballot, own * votes.mass[:, None])
        own = own.index_select(0, votes.ballot)
    return votes.add_up(weights).index_select(0, votes.item) - own


def ps_scores(
    rule: ScoringRule, log_a: Tensor, votes: Votes, log_confusion: Tensor, share: Tensor
) -> Tensor:
    """For each item, the summed score of each vote's forecast from h_A and the other votes.

    The paper scores one forecast over all k^m vote patterns. Each of these m conditional
    forecasts is scored properly, so the truth maximises their sum too, and with one vote an item
    the two are the same.
    """
    others = leave_one_out(votes, log_confusion * share[:, None, None])
    belief = softmax(log_a.index_select(-2, votes.item) + others)
    rates = log_confusion.exp().index_select(0, votes.worker)
    scores = rule(torch.einsum("...vy,vly->...vl", belief, rates))
    earned = scores.gather(-1, votes.label.expand(scores.shape[:-1])[..., None])[..., 0]
    earned = earned * votes.mass * share[votes.worker]
    return log_a.new_zeros(log_a.shape[:-1]).index_add(-1, votes.item, earned)
