"""The weight of a labeling rule.

A confusion matrix cannot describe a rule: it gives the same label whatever the class. What counts
is when it fires. Here a rule has one weight, the log of how much likelier it is to fire on its own
class than on another. A rule that gives several labels counts as one rule for each.
"""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import with_gold
from crowdgain.models.aggregators.sources import Sources
from crowdgain.models.votes import Votes

_USUAL_PRECISION = 0.85
_PRIOR_VOTES = 10.0
_MOST_CELLS = 2**23


class Rules:
    """Estimates that stay sound when rules depend on each other, as real ones do."""

    def __init__(self, votes: Votes, sources: Sources, prior: Tensor | None) -> None:
        k, is_rule = votes.n_classes, sources.is_rule
        self.fired = votes.by_worker
        self.habits = self.fired / self.fired.sum(1, keepdim=True).clamp_min(1e-9)
        self.coverage = (self.fired / votes.n_items).clamp(1e-9, 1)
        # The square root keeps one broad rule from setting the class balance.
        balance = (sources.share * is_rule) @ self.fired.sqrt()
        self.balance = 0.8 * balance / balance.sum().clamp_min(1e-9) + 0.2 / k
        if prior is not None:
            self.balance = prior
        # Among people, a one-class source is as likely to be a lazy worker as a rule.
        self.credit = 1.0 if sources.mostly_rules else 0.0
        # Rules confirm each other for shallow reasons, so only people can fully move the estimate.
        by_rule = is_rule[votes.worker]
        people = torch.bincount(votes.item, (~by_rule).float(), votes.n_items) > 0
        unchecked = torch.bincount(votes.cell, votes.mass * ~people[votes.item], self.fired.numel())
        self.stubbornness = _PRIOR_VOTES + unchecked.view_as(self.fired)

    def weight(self, hits: Tensor | None, balance: Tensor) -> Tensor:
        """One number a rule: its `weights` averaged over its votes."""
        spread = None if hits is None else hits[:, None] * self.habits
        return (self.weights(spread, balance) * self.habits).sum(1)

    def weights(self, hits: Tensor | None, balance: Tensor) -> Tensor:
        """Rules x labels, from their expected right votes or else from their coverage alone."""
        chance = balance.clamp(1e-4, 1 - 1e-4)
        breadth = self.coverage / chance
        # A rule cannot be right more often than its class occurs.
        ceiling = (1 / breadth).clamp_max(0.98)
        # On a common class, the usual precision would be no better than chance.
        usual = 1 - (1 - _USUAL_PRECISION) * (2 * (1 - chance)).clamp_max(1)
        hoped = torch.minimum(ceiling, usual)
        precision = chance + self.credit * (hoped - chance).clamp_min(0) / (1 + breadth**2)
        if hits is not None:
            precision = (hits + self.stubbornness * precision) / (self.fired + self.stubbornness)
        return torch.minimum(precision, torch.maximum(ceiling, chance)).logit(1e-4) - chance.logit()


def independent_rules(
    votes: Votes, sources: Sources, gold: Tensor, start: Tensor, prior: Tensor | None
) -> tuple[Tensor, Tensor, Tensor] | None:
    """Weights, the evidence of silence and the prior, if the rules fire independently.

    When rules are independent given the class, how often they fire together tells how much of
    their class they miss, and so what silence means. When they are not, that fit is far worse than
    ignoring silence, so it is kept only if it reproduces the rate at which each pair fires, or if
    some class has no rule and silence is the only evidence for it.
    """
    if (
        votes.n_workers**2 > _MOST_CELLS
        or not (sources.is_rule & votes.one_class)[votes.worker].all()
    ):
        return None
    rows = votes.sample(max(1, _MOST_CELLS // votes.n_workers))
    votes, gold, k = votes.take(rows), gold[rows], votes.n_classes
    fires = torch.zeros(votes.n_items, votes.n_workers)
    fires[votes.item, votes.worker] = 1
    own = torch.nn.functional.one_hot(votes.by_worker.argmax(1), k).float()
    unvoted = votes.by_worker.sum(0) == 0
    logits = votes.add_up(start * sources.share) + unvoted * (votes.per_item == 0)[:, None] * 3.0
    for _ in range(100):
        posterior = with_gold(logits, gold).softmax(-1)
        size, fired = posterior.sum(0), fires.T @ posterior
        balance = (size + 1) / (size.sum() + k) if prior is None else prior
        on = ((fired * own).sum(1) + 0.5) / (own @ size + 1)
        off = torch.minimum(on, ((fired * (1 - own)).sum(1) + 0.5) / ((1 - own) @ size + 1))
        rate = own * on[:, None] + (1 - own) * off[:, None]
        weights = (on.logit() - off.logit()) * sources.is_rule
        silence = (sources.share * sources.is_rule) @ (-rate).log1p()
        logits = votes.add_up(weights * sources.share) + silence + balance.log()

    distinct = sources.is_rule & (sources.original == torch.arange(votes.n_workers))
    expected = (rate * size) @ rate.T
    pairs = (torch.outer(distinct, distinct) & (expected >= 3)).triu(1)
    spare = int(pairs.sum()) - int(pairs.any(0).sum()) - k
    misfit = float(((fires.T @ fires - expected) ** 2 / expected)[pairs].sum())
    if unvoted.any() or (spare >= 3 and misfit < spare + 3 * (2 * spare) ** 0.5):
        return weights, silence, balance
    return None
