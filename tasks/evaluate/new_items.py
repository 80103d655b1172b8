"""Check items that have no published label to compare with.

Their votes should agree with each other, and with the features, about as well as the votes behind
the published labels did.
"""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from crowdgain.models.blocks import Column
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.train import Trained

_FEWEST_ITEMS = 10
_LEAST_LEAD = 0.05  # over chance; under that, agreement has too little room to fall
_STANDARD_ERRORS = 3  # a check on every run for a year must seldom raise a false alarm
_BALANCE_SHIFT = 0.3


@dataclass(frozen=True)
class Drop:
    """A fall in agreement that is too large for chance."""

    share: float  # of the lead over chance that was lost
    words: str


@dataclass
class NewItems:
    metrics: dict[str, float] = field(default_factory=dict)  # the next run's standard
    checked: list[str] = field(default_factory=list)  # `each other`, `the features`
    drops: list[Drop] = field(default_factory=list)
    shifted: bool = False  # whether their class balance is far from that of the other items


def check_new_items(trained: Trained, is_new: Tensor, published: dict[str, float]) -> NewItems:
    """`is_new` is a mask of the items, and `published` the metrics of the published run."""
    named = trained.data.learner.named_classes(trained.data.problem)
    n_votes = trained.data.problem.votes.per_item
    found = NewItems()
    for name, other, (scores, chance) in (
        ("vote_agreement", "each other", _with_each_other(named, n_votes)),
        ("feature_agreement", "the features", _with_features(trained, named, n_votes)),
    ):
        known = ~scores.isnan()
        if not known.any():
            continue
        found.metrics[name] = float(scores[known].mean())
        new = scores[known & is_new]
        old = scores[known & ~is_new]
        usual = published.get(name, float(old.mean()))
        if len(new) < _FEWEST_ITEMS or not usual - chance >= _LEAST_LEAD:
            continue
        found.checked.append(other)
        # A bad batch that outnumbers the old items wins h_A over, and then it is they that fall.
        for which, own in (("new", new), ("earlier", old)):
            mean = float(own.mean())
            spread = max(float(scores[known].var()), 1 / (len(own) + 1))
            error = math.sqrt(spread * (1 / max(len(own), 1) + 1 / max(len(old), _FEWEST_ITEMS)))
            if usual - mean > _STANDARD_ERRORS * error:
                words = (
                    f"the votes on the {which} items agree with {other} {mean:.0%} of the time, "
                    f"down from {usual:.0%}, where chance gives {chance:.0%}"
                )
                found.drops.append(Drop(min(1.0, (usual - mean) / (usual - chance)), words))
    found.shifted = _balance_shifted(named, trained.posterior, is_new)
    return found


def _with_each_other(named: AllVotes, n_votes: Tensor) -> tuple[Tensor, float]:
    """For each item, how often a class in one vote is in another; and that share by chance."""

    def count_pairs(block: Votes) -> Tensor:
        counts = block.counts()
        return (counts * (counts - 1)).sum(1)

    agreeing = named.joined(count_pairs)
    rates = named.by_worker.sum(0) / n_votes.sum()
    return agreeing / (named.per_item * (n_votes - 1)), float(rates @ rates / rates.sum())


def _with_features(trained: Trained, named: AllVotes, n_votes: Tensor) -> tuple[Tensor, float]:
    """For each item, the share of its votes that name the class that its features suggest.

    It is NaN for an item without features, which suggest nothing.
    """
    if trained.log_ratio is None:
        return torch.full((named.n_items,), math.nan), 0.0
    suggested = trained.log_ratio.argmax(1)  # out of fold, so it never saw these votes
    hits = named.joined(lambda block, own: block.counts().gather(1, own[:, None])[:, 0], suggested)
    has_features = trained.data.has_features
    checked_votes = n_votes.double() * has_features
    suggestion_shares = (
        torch.bincount(suggested, checked_votes, named.n_classes) / checked_votes.sum()
    )
    vote_shares = named.by_worker.sum(0).double() / n_votes.sum()
    agreement = (hits.double() / n_votes).masked_fill(~has_features, math.nan)
    return agreement, float(suggestion_shares @ vote_shares)


def _balance_shifted(named: AllVotes, posterior: Column, is_new: Tensor) -> bool:
    k = named.n_classes
    n_new = int(is_new.count_nonzero())
    fewest = min(n_new, len(is_new) - n_new)
    if fewest < _FEWEST_ITEMS:
        return False

    def count(_: Votes, posterior: Tensor, is_new: Tensor) -> Tensor:
        return torch.bincount(posterior.argmax(1) + k * is_new, minlength=2 * k).view(2, k)

    sizes = named.total(count, posterior, is_new)
    shares = sizes / sizes.sum(1, keepdim=True)
    distance = float((shares[0] - shares[1]).abs().sum() / 2)
    return distance > max(_BALANCE_SHIFT, math.sqrt(2 * k / fewest))
