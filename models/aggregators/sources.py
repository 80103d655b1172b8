"""What kind of source each one is: a worker, a labeling rule, or a copy of another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.copies import find_copies
from crowdgain.models.aggregators.pairs import Pairs
from crowdgain.models.blocks import AllVotes


@dataclass(frozen=True)
class Sources:
    is_rule: Tensor  # speaks by firing: it votes one class only, or works among many that do
    mostly_rules: bool
    credibility: Tensor  # 1, or less for a broad rule that fires whatever the narrower rules say
    share: Tensor  # these four are explained in `Copies`
    original: Tensor
    tangled: float
    identical: int


def profile_sources(votes: AllVotes, on_scale: bool = False) -> Sources:
    """Find the rules and the copies from the votes alone."""
    is_rule, busy = _one_class_rules(votes), votes.by_worker.sum(1)
    # A source that gives one answer to everything is no rule, only noise.
    noise = is_rule & (busy > 0.95 * votes.n_items)
    has_rules = (is_rule & ~noise).sum() >= constants.RULE_SET * (busy > 0).sum()
    # On a scale, to favour some classes is only to be harsh or lenient.
    favouring = not on_scale and _favour_own_classes(votes)
    if (has_rules and not _is_a_crowd(votes, ~is_rule)) or favouring:
        is_rule = busy > 0
    pairs = Pairs(votes)
    copies = find_copies(votes, pairs, is_rule)
    counted = busy * copies.share * ~noise
    mostly_rules = bool(counted[is_rule].sum() > 0.5 * counted.sum())
    return Sources(is_rule, mostly_rules, _credibility(votes, pairs, is_rule), *copies)


def _credibility(votes: AllVotes, pairs: Pairs, is_rule: Tensor) -> Tensor:
    """Rules agree for shallow reasons, so they cannot vouch for each other. They can refute: a
    useless rule conflicts with narrower ones as often as chance predicts."""
    if not is_rule.any():
        return torch.ones(votes.n_workers)
    n = pairs.labels.sum(1)
    narrower = n < n[:, None]
    by_chance = (np.outer(n, n) - pairs.labels @ pairs.labels.T) / pairs.n_items
    conflicts = ((pairs.shared - pairs.same) * narrower).sum(1)
    avoided = 1 - conflicts / ((by_chance * narrower).sum(1) + constants.PRIOR_VOTES)
    found = torch.from_numpy(avoided / constants.CREDIBLE_RULE).float().clamp(0.01, 1)
    credibility = torch.ones(votes.n_workers).index_copy(0, pairs.chosen, found)
    # A rule that covers whatever the others leave is its author's word on the commonest class.
    alone = votes.total(lambda b: torch.bincount(b.worker, (b.per_item == 1)[b.item], b.n_workers))
    is_fallback = (votes.per_item == 0).sum() <= constants.FALLBACK_GAP * alone
    is_broad = votes.by_worker.sum(1) >= constants.BROAD_RULE * votes.n_items
    return torch.where(is_rule & is_broad & ~is_fallback, credibility, 1.0)


def _is_a_crowd(votes: AllVotes, members: Tensor) -> bool:
    """Whether these sources meet on items often enough to judge each other."""
    n = votes.joined(lambda block: block.where(members[block.worker]).per_item)
    return bool(n.sum() >= constants.CROWD_VOTES * (n > 0).sum())


def _favour_own_classes(votes: AllVotes) -> bool:
    """Whether a few sources seldom meet and each names mostly its own classes, as rules that give
    several labels do. Taken for workers, they would be judged biased and their votes discounted."""
    counts, n = votes.by_worker.double(), votes.by_worker.sum(1).double()
    n_voted, total = int((votes.per_item > 0).sum()), n.sum()
    coverage = n @ n / total / n_voted  # of the source of an average vote
    if total >= constants.RULE_VOTES * n_voted or not constants.BROAD_RULE <= coverage < 0.95:
        return False
    expected = torch.outer(n, counts.sum(0)) / total
    beyond_chance = ((counts - expected) ** 2 / expected).nansum() - (expected > 0).sum()
    return bool(beyond_chance / total >= constants.RULE_HABITS)


def _one_class_rules(votes: AllVotes) -> Tensor:
    """One-class sources that are not so by chance, as a person with three votes may be."""
    counts = votes.by_worker.double()
    n, one_class = counts.sum(1), votes.one_class
    by_chance = (counts.sum(0) / n.sum())[counts.argmax(1)] ** n
    if (counts.sum(0) > 0).sum() == 1:
        return one_class
    rate = 0.5  # of rules among sources, by EM on the two-part mixture
    for _ in range(50):
        belief = one_class * rate / (rate + (1 - rate) * by_chance)
        rate = max(float(belief[n > 1].sum() / ((n > 1).sum() + 1)), 1e-4)
    return belief > (0.5 if rate > 0.5 else 0.99)
