"""Check items that have no published label to compare with.

Their votes should agree with each other, and with the features, about as well as the votes behind
the published labels did.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.columns import Column
from crowdgain.models.votes import AllVotes, Votes
from crowdgain.tasks.train import TrainingResult

_FEWEST_ITEMS = 10
_MIN_LEAD = 0.05  # over chance; under that, agreement has too little room to fall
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


class _Sums(NamedTuple):
    """Of some items' scores."""

    n: float
    total: float
    squares: float

    @property
    def mean(self) -> float:
        return self.total / self.n if self.n else math.nan

    @property
    def variance(self) -> float:
        return (self.squares - self.total * self.mean) / max(1, self.n - 1)


def check_new_items(
    trained: TrainingResult, is_new: Column, published: dict[str, float]
) -> NewItems:
    """`is_new` is a mask of the items, and `published` the metrics of the published run."""
    problem = trained.data.problem
    named = problem.named_classes
    n_votes = problem.votes.column(lambda block: block.per_item)
    found = NewItems()
    for name, other, (sums, chance) in (
        ("vote_agreement", "each other", _with_each_other(trained, named, n_votes, is_new)),
        ("feature_agreement", "the features", _with_features(trained, named, n_votes, is_new)),
    ):
        old, new, both = (_Sums(*each.tolist()) for each in (*sums, sums.sum(0)))
        if not both.n:
            continue
        found.metrics[name] = both.mean
        usual = published.get(name, old.mean)
        if new.n < _FEWEST_ITEMS or not usual - chance >= _MIN_LEAD:
            continue
        found.checked.append(other)
        # A bad batch that outnumbers the old items wins h_A over, and then it is they that fall.
        for which, own in (("new", new), ("earlier", old)):
            spread = max(both.variance, 1 / (own.n + 1))
            error = math.sqrt(spread * (1 / max(own.n, 1) + 1 / max(old.n, _FEWEST_ITEMS)))
            if usual - own.mean > _STANDARD_ERRORS * error:
                words = (
                    f"the votes on the {which} items agree with {other} {own.mean:.0%} of the "
                    f"time, down from {usual:.0%}, where chance gives {chance:.0%}"
                )
                found.drops.append(Drop(min(1.0, (usual - own.mean) / (usual - chance)), words))
    found.shifted = _balance_shifted(named, trained.posterior, is_new)
    return found


def _sums(scores: Tensor, is_new: Tensor) -> Tensor:
    """The `_Sums` of the earlier items and of the new ones, over the scores that are not NaN."""
    is_known = ~scores.isnan()
    known = scores[is_known].double()
    powers = torch.stack([torch.ones_like(known), known, known.square()], 1)
    return torch.stack([~is_new, is_new])[:, is_known].double() @ powers


def _with_each_other(
    trained: TrainingResult, named: AllVotes, n_votes: Column, is_new: Column
) -> tuple[Tensor, float]:
    """An item's score is how often a class in one vote is in another. Also that share by chance."""

    def on_block(block: Votes, n_votes: Tensor, is_new: Tensor) -> Tensor:
        counts = block.counts()
        agreeing = (counts * (counts - 1)).sum(1)
        return _sums(agreeing / (block.per_item * (n_votes - 1)), is_new)

    rates = named.by_worker.sum(0) / trained.data.problem.votes.n_votes
    return named.total(on_block, n_votes, is_new), float(rates @ rates / rates.sum())


def _with_features(
    trained: TrainingResult, named: AllVotes, n_votes: Column, is_new: Column
) -> tuple[Tensor, float]:
    """An item's score is the share of its votes that name the class that its features suggest.

    An item without features has none, since they suggest nothing.
    """
    if trained.log_ratio is None:
        return torch.zeros(2, 3), 0.0

    def on_block(
        block: Votes, log_ratio: Tensor, has_features: Tensor, n_votes: Tensor, is_new: Tensor
    ) -> tuple[Tensor, Tensor]:
        suggested = log_ratio.argmax(1)  # out of fold, so it never saw these votes
        hits = block.counts().gather(1, suggested[:, None])[:, 0]
        agreement = (hits.double() / n_votes).masked_fill(~has_features, math.nan)
        by_suggestion = torch.bincount(suggested, n_votes.double() * has_features, block.n_classes)
        return _sums(agreement, is_new), by_suggestion

    data = trained.data
    log_ratio = trained.model.fit.by_class(trained.log_ratio)
    sums, checked = named.total(on_block, log_ratio, data.has_features, n_votes, is_new)
    vote_shares = named.by_worker.sum(0).double() / data.problem.votes.n_votes
    return sums, float(checked / checked.sum() @ vote_shares)


def _balance_shifted(named: AllVotes, posterior: Column, is_new: Column) -> bool:
    k = named.n_classes
    n_new = int(named.sum(is_new))
    fewest = min(n_new, named.n_items - n_new)
    if fewest < _FEWEST_ITEMS:
        return False

    def count(_: Votes, posterior: Tensor, is_new: Tensor) -> Tensor:
        return torch.bincount(posterior.argmax(1) + k * is_new, minlength=2 * k).view(2, k)

    sizes = named.total(count, posterior, is_new)
    shares = sizes / sizes.sum(1, keepdim=True)
    distance = float((shares[0] - shares[1]).abs().sum() / 2)
    return distance > max(_BALANCE_SHIFT, math.sqrt(2 * k / fewest))
