"""Check items that have no published label to compare with.

Their votes should agree with each other, and with the features, about as well as the votes behind
the published labels did.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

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
    found = NewItems()
    for name, other, (scores, chance) in (
        ("vote_agreement", "each other", _with_each_other(trained)),
        ("feature_agreement", "the features", _with_features(trained)),
    ):
        known = ~scores.isnan()
        if not known.any():
            continue
        found.metrics[name] = float(scores[known].mean())
        new, old = scores[known & is_new], scores[known & ~is_new]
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
    found.shifted = _balance_shifted(trained.posterior, is_new)
    return found


def _with_each_other(trained: Trained) -> tuple[Tensor, float]:
    """For each item, the share of its pairs of votes that agree; and that share by chance."""
    votes = trained.data.problem.hardened.votes
    counts = (block.counts() for _, block in votes.blocks)
    agreeing = torch.cat([(each * (each - 1)).sum(1) for each in counts])
    pairs, shares = votes.per_item * (votes.per_item - 1), votes.by_worker.sum(0) / len(votes)
    return agreeing / pairs, float(shares @ shares)


def _with_features(trained: Trained) -> tuple[Tensor, float]:
    """For each item, the share of its votes for the class that its features suggest."""
    votes, k = trained.data.problem.votes, len(trained.data.classes)
    if trained.lift is None:
        return torch.full((votes.n_items,), math.nan), 0.0
    suggested = trained.lift.argmax(1)[votes.item]  # out of fold, so it never saw these votes
    hits = torch.bincount(votes.item, votes.mass * (suggested == votes.label), votes.n_items)
    total = votes.mass.sum()
    chance = torch.bincount(suggested, votes.mass, k) @ torch.bincount(votes.label, votes.mass, k)
    return hits / votes.per_item, float(chance / total**2)


def _balance_shifted(posterior: Tensor, is_new: Tensor) -> bool:
    labels, k = posterior.argmax(1), posterior.shape[1]
    new, old = labels[is_new], labels[~is_new]
    fewest = min(len(new), len(old))
    if fewest < _FEWEST_ITEMS:
        return False
    shares = [torch.bincount(each, minlength=k) / len(each) for each in (new, old)]
    distance = float((shares[0] - shares[1]).abs().sum() / 2)
    return distance > max(_BALANCE_SHIFT, math.sqrt(2 * k / fewest))
