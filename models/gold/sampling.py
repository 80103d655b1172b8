"""Tell whether the items with gold are like the others, by what can be seen of all of them."""

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import stride
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

_UNLIKELY = 4.0  # standard errors, which a random sample reaches once in 15,000
_MOST_SOURCES = 300
_MOST_OTHERS = 2**18


def gold_and_others(problem: Problem) -> Tensor:
    """The items with gold, and enough of the others to compare them with, in rising order."""
    n_items = problem.gold.n_items
    others = torch.arange(0, n_items, stride(n_items, _MOST_OTHERS))
    return torch.cat([problem.gold.rows, others]).unique()


def looks_random(confidence: Tensor, sample: Tensor) -> bool:
    """Whether the items in the mask `sample` are as sure as a random draw would be."""
    rank = _ranks(confidence)
    n = int(sample.sum())
    # The last term keeps a single rare value from passing for a trend.
    allowed = _UNLIKELY * rank.std(correction=0) / n**0.5 + 1 / n
    return bool((rank[sample].mean() - rank.mean()).abs() <= allowed)


def has_usual_labels(sizes: Tensor, sample_sizes: Tensor, n_items: int, n_sampled: int) -> bool:
    """Whether a sample has about its share of our labels of each class. `sizes` counts those
    labels among all the items, and `sample_sizes` among the sampled ones."""
    from scipy.stats import hypergeom, norm

    chance = hypergeom(n_items, sizes.numpy(), n_sampled)
    as_few = chance.cdf(sample_sizes.numpy())
    as_many = chance.sf(sample_sizes.numpy() - 1)
    return bool(min(as_few.min(), as_many.min()) >= norm.sf(_UNLIKELY))


def is_typical(votes: Votes, posterior: Tensor, picked: Tensor) -> bool:
    """Whether the items in the mask `picked` are like the others that have the same label.

    So gold may have been picked by class. It is not typical if it was picked for being doubtful,
    clear, or a mistake of some source: that shows in the confidence or in who backs our label.
    """
    confidence, label = posterior.max(1)
    backing = _backing(votes, label)
    mean_backing = backing.sum(1) / backing.abs().sum(1).clamp_min(1)
    traits = torch.column_stack([backing, mean_backing, _ranks(confidence)]).double()

    groups = torch.nn.functional.one_hot(label, votes.n_classes).double()
    sizes = groups.sum(0).clamp_min(1)
    n_picked = groups[picked].sum(0)
    departures = traits - (groups.T @ traits / sizes[:, None])[label]
    variances = groups.T @ departures.square() / (sizes - 1).clamp_min(1)[:, None]
    variance_of_sum = (n_picked * (1 - n_picked / sizes)) @ variances
    # One vote by a source that seldom votes is no trend, so each trait gets a margin of one item.
    margin = departures.abs().amax(0)
    allowed = constants.ATYPICAL * (variance_of_sum + margin.square() / 4).sqrt()
    return bool((departures[picked].sum(0).abs() <= allowed + 1e-6).all())


def _backing(votes: Votes, label: Tensor) -> Tensor:
    """Items x the busiest sources: 1 for a vote for the item's label, -1 against, 0 for none."""
    votes = votes.hardened()
    votes = votes.by_only(votes.busiest(_MOST_SOURCES))
    backing = torch.zeros(votes.n_items, votes.n_workers)
    backing[votes.item, votes.worker] = 2.0 * (votes.label == label[votes.item]) - 1
    return backing


def _ranks(values: Tensor) -> Tensor:
    """From 0 to 1. Ties share their mean rank."""
    _, place, counts = values.unique(return_inverse=True, return_counts=True)
    return (counts.cumsum(0).double() - counts / 2)[place] / len(values)
