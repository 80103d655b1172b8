"""Tell from the features whether the workers were given batches of like items."""

from torch import Tensor

from crowdgain.models.votes import Votes

_STANDARD_ERRORS = 2  # few, since to miss batches costs more than to imagine them


def has_batches(votes: Votes, forecast: Tensor) -> bool:
    """Whether h_A's `forecast` differs more among the workers' items than chance would give."""
    centred = forecast - forecast.mean(0)
    covariance = centred.T @ centred / len(centred)
    n_votes = votes.per_worker
    seen = votes.tally(centred).sum(1).square().sum(1) / n_votes.clamp_min(1)
    unseen = (1 - n_votes / votes.n_items) * (n_votes > 0)  # who saw all items saw no batch
    by_chance = covariance.trace() * unseen.sum()
    error = (2 * covariance.square().sum() * unseen.square().sum()).sqrt()
    return bool(seen.sum() > by_chance + _STANDARD_ERRORS * error + 1e-6)
