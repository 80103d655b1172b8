"""What kind of source each one is: a worker, a labeling rule, or a copy of another."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import stride
from crowdgain.models.sources.copies import Copies, find_copies
from crowdgain.models.sources.pairs import Pairs
from crowdgain.models.votes import AllVotes, Votes

_MAX_COMPARED = 300  # a source with few votes can do little harm
_MAX_ITEMS = 40_000
_MAX_CELLS = 2 * 10**7


@dataclass(frozen=True)
class Sources(Copies):
    """Each tensor has a row a source."""

    is_rule: Tensor  # speaks by firing: it votes one class only, or works among many that do
    mostly_rules: bool
    credibility: Tensor  # 1, or less for a broad rule that fires whatever the narrower rules say
    is_blind: Tensor  # a very broad rule, or a fallback, that often fires against the others
    has_fallback: bool = False  # whether a fallback rule gives most of the items their only vote

    @property
    def worker_share(self) -> Tensor:
        """How much each source counts as an independent worker; a rule does not."""
        return self.share * ~self.is_rule

    @property
    def is_copy(self) -> Tensor:
        return self.share < constants.COPY_SHARE


def profile_sources(votes: AllVotes, on_scale: bool = False) -> Sources:
    """Find the rules and the copies from the votes alone."""
    n_votes = votes.per_worker
    is_rule = _one_class_rules(votes)
    # A source that gives one answer to everything is no rule, only noise.
    is_noise = is_rule & (n_votes > 0.95 * votes.n_items)
    has_rules = (is_rule & ~is_noise).sum() >= constants.RULE_SET * (n_votes > 0).sum()
    # On a scale, to favour some classes is only to be harsh or lenient.
    # Second opinions are sought where a first pass is in doubt, so they differ in their classes.
    favouring = not (on_scale or has_first_pass(votes)) and _favour_own_classes(votes)
    if (has_rules and not _is_a_crowd(votes, ~is_rule)) or favouring:
        is_rule = n_votes > 0
    compared, pairs = _compare(votes)
    copies = find_copies(pairs, compared, n_votes, is_rule)
    counted = n_votes * copies.share * ~is_noise
    n_alone = votes.total(_count_alone) if is_rule.any() else torch.zeros(votes.n_workers)
    # A rule that covers whatever the others leave is its author's word on the commonest class.
    is_fallback = votes.n_unvoted <= constants.FALLBACK_GAP * n_alone
    is_dominant = is_rule & votes.one_class & (n_alone > votes.n_items / 2)
    credibility = _credibility(votes, pairs, compared, is_rule)
    return Sources(
        **vars(copies),
        is_rule=is_rule,
        mostly_rules=bool(counted[is_rule].sum() > 0.5 * counted.sum()),
        credibility=credibility.where(~is_fallback, 1.0),
        is_blind=credibility < (n_votes / votes.n_items) ** constants.BLIND_POWER,
        has_fallback=bool((is_fallback & is_dominant).any()),
    )


def profile_workers(votes: AllVotes) -> Sources:
    """Find the copies among sources of which none is taken for a rule."""
    is_rule = torch.zeros(votes.n_workers, dtype=torch.bool)
    compared, pairs = _compare(votes)
    copies = find_copies(pairs, compared, votes.per_worker, is_rule)
    credibility = torch.ones(votes.n_workers)
    return Sources(
        **vars(copies),
        is_rule=is_rule,
        mostly_rules=False,
        credibility=credibility,
        is_blind=is_rule,
    )


def has_first_pass(votes: AllVotes) -> bool:
    """Whether a source that gives several classes has voted on nearly every item."""
    return bool((votes.per_worker[~votes.one_class] >= constants.FIRST_PASS * votes.n_items).any())


def _compare(votes: AllVotes) -> tuple[Tensor, Pairs]:
    """The busiest sources, and their pairs on a sample of the items."""
    compared = votes.busiest(min(_MAX_COMPARED, int((_MAX_CELLS / votes.n_classes) ** 0.5)))
    items = torch.arange(0, votes.n_items, stride(votes.n_items, _MAX_ITEMS))
    return compared, Pairs(votes.take(items).by_only(compared))


def _credibility(votes: AllVotes, pairs: Pairs, compared: Tensor, is_checked: Tensor) -> Tensor:
    """Rules agree for shallow reasons, so they cannot vouch for each other. They can refute: a
    useless rule conflicts with narrower ones as often as chance predicts."""
    if not is_checked.any():
        return torch.ones(votes.n_workers)
    n_fired = pairs.labels.sum(1)
    narrower = n_fired < n_fired[:, None]
    by_chance = (np.outer(n_fired, n_fired) - pairs.labels @ pairs.labels.T) / pairs.n_items
    conflicts = ((pairs.shared - pairs.same) * narrower).sum(1)
    avoided = 1 - conflicts / ((by_chance * narrower).sum(1) + constants.PRIOR_VOTES)
    of_compared = torch.from_numpy(avoided / constants.CREDIBLE_RULE).float().clamp(0.01, 1)
    credibility = torch.ones(votes.n_workers).index_copy(0, compared, of_compared)
    is_broad = votes.per_worker >= constants.BROAD_RULE * votes.n_items
    return torch.where(is_checked & is_broad, credibility, 1.0)


def _count_alone(block: Votes) -> Tensor:
    return torch.bincount(block.worker, (block.per_item == 1)[block.item], block.n_workers)


def _is_a_crowd(votes: AllVotes, members: Tensor) -> bool:
    """Whether the sources in this mask meet on items often enough to judge each other."""

    def count(block: Votes) -> tuple[int, int]:
        own = block.where(members[block.worker])
        return own.n_votes, own.n_voted

    n_votes, n_voted = votes.total(count)
    return n_votes >= constants.CROWD_VOTES * n_voted


def _favour_own_classes(votes: AllVotes) -> bool:
    """Whether a few sources seldom meet and each names mostly its own classes, as rules that give
    several labels do. Taken for workers, they would be judged biased and their votes discounted."""
    counts = votes.by_worker.double()
    n_votes = votes.per_worker.double()
    total = n_votes.sum()
    n_voted = votes.n_voted
    coverage = n_votes @ n_votes / total / n_voted  # of the source of an average vote
    if total >= constants.CROWD_VOTES * n_voted or not constants.BROAD_RULE <= coverage < 0.95:
        return False
    expected = torch.outer(n_votes, counts.sum(0)) / total
    beyond_chance = ((counts - expected) ** 2 / expected).nansum() - (expected > 0).sum()
    return bool(beyond_chance / total >= constants.RULE_HABITS)


def _one_class_rules(votes: AllVotes) -> Tensor:
    """One-class sources that are not so by chance, as a person with three votes may be."""
    counts = votes.by_worker.double()
    one_class = votes.one_class
    if (counts.sum(0) > 0).sum() == 1:
        return one_class
    n_votes = counts.sum(1)
    by_chance = (counts.sum(0) / n_votes.sum())[counts.argmax(1)] ** n_votes
    telling = n_votes > 1
    rate = 0.5  # of rules among sources, by EM on the two-part mixture
    for _ in range(50):
        belief = one_class * rate / (rate + (1 - rate) * by_chance)
        rate = max(float(belief[telling].sum() / (telling.sum() + 1)), 1e-4)
    return belief > (0.5 if rate > 0.5 else 0.99)
