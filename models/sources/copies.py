"""Find the sources that err together, such as copycats or several prompts of one model.

Agreement alone proves nothing, since experts agree too. Independent workers agree by the product
of their reliabilities, and a shared error can only add to that. So the reliabilities are fitted to
the pairs that agree least, and what a pair has beyond their product is its excess.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.sources.pairs import Matrix, Pairs, same_by_chance

_STEPS = 60


@dataclass(frozen=True)
class Copies:
    share: Tensor  # what each source's vote counts for: 1/8 for one of 8 exact copies
    original: Tensor  # the source that this one copies, or itself
    correlated_share: float  # of the votes that repeat others in a way that fits no family
    n_identical: int  # workers who repeat another vote for vote, but are not shown to be copies

    def random_half(self, generator: torch.Generator) -> Tensor:
        """A mask of about half the sources, in which copies stay together."""
        return (torch.rand(len(self.share), generator=generator) < 0.5)[self.original]


def find_copies(pairs: Pairs, compared: Tensor, n_votes: Tensor, is_rule: Tensor) -> Copies:
    """`pairs` are of the sources in `compared`. The last two have a row for every source."""
    rules = is_rule[compared].numpy()
    n_voted = np.maximum(pairs.shared.diagonal(), 1)
    others = ~np.eye(len(compared), dtype=bool)

    # Rules are alike as far as they fire together; their firing is all that they say.
    jaccard = pairs.same / np.maximum(n_voted[:, None] + n_voted - pairs.same, 1)
    of_rules = jaccard**2 * np.outer(rules, rules) * others
    excess, kappa = _excess(pairs, np.outer(~rules, ~rules) & others)
    has_camps = _in_two_camps(excess, kappa, n_voted)
    of_workers = excess * pairs.shared / n_voted[:, None]
    are_copies = _in_families(excess, of_workers.sum(1)) and not has_camps
    likeness = of_rules + are_copies * of_workers

    def shares(likeness: Matrix) -> Tensor:
        of_compared = torch.from_numpy(1 / (1 + likeness.sum(1))).float()
        return torch.ones(len(n_votes)).index_copy(0, compared, of_compared)

    share = shares(likeness)
    original = torch.arange(len(n_votes))
    is_alike = (of_rules + of_workers > 0.5) | ~others
    original[compared] = compared[is_alike.argmax(1)]
    independent = shares(of_rules + of_workers) @ n_votes / (share @ n_votes).clamp_min(1e-9)
    verbatim = (jaccard > 0.99) & (pairs.same >= constants.MIN_SHARED_ITEMS) & others
    n_identical = int((verbatim & (likeness == 0)).any(1).sum())
    return Copies(share, original, 1.0 if has_camps else 1 - float(independent), n_identical)


def _excess(pairs: Pairs, eligible: NDArray[np.bool_]) -> tuple[Matrix, Matrix]:
    """The part of each pair's agreement that their skill does not explain, from 0 to 1; and that
    agreement as Cohen's kappa, which is NaN where they were not compared."""
    if not (eligible & (pairs.shared >= constants.MIN_SHARED_ITEMS)).any():
        return np.zeros_like(pairs.shared), np.full_like(pairs.shared, np.nan)
    n_shared = np.maximum(pairs.shared, 1)
    chance = same_by_chance(pairs.habits()) / n_shared**2
    kappa = (pairs.same / n_shared - chance) / np.maximum(1 - chance, 1e-9)
    telling = pairs.shared * np.minimum(1, 2 * (1 - chance))  # one dominant label tells little
    compared = eligible & (telling >= constants.MIN_SHARED_ITEMS)
    error = np.maximum(telling, 1) ** -0.5
    reliability = _reliability(kappa, compared * telling, error)
    explained = np.outer(reliability, reliability).clip(0, 0.95)
    excess = (kappa - explained) / (1 - explained)
    least = np.maximum(2 * error, constants.USUAL_EXCESS)
    excess = compared * excess * ((kappa - explained) / least - 1).clip(0, 1)  # fades in

    # Only outsiders who agree among themselves can show that a group is not simply right.
    outside = (compared & (excess == 0)).astype(float)
    agreement = compared * (kappa - 2 * error) * telling
    judged = ((outside @ agreement) * outside).sum(1) > 0
    return excess * np.outer(judged, judged), np.where(compared, kappa, np.nan)


def _reliability(kappa: Matrix, n_items: Matrix, error: Matrix) -> NDArray[np.float64]:
    """The r for which r[a] * r[b] fits the lower edge of kappa, by reweighted least squares."""
    # The closer a pair, the likelier it is to be a copy, and the less it says about skill.
    trust = n_items * (1 - kappa.clip(0, 0.99)) ** 2
    r = np.full(len(kappa), 0.5)
    for _ in range(_STEPS):
        above = (kappa - np.outer(r, r)).clip(0) / (constants.USUAL_EXCESS + error)
        weight = trust / (1 + above**2) ** 2
        fitted = ((weight * kappa) @ r + 0.07) / (weight @ r**2 + 0.1)  # 0.7 without data
        r = (r + fitted.clip(-1, 1)) / 2
    return r


def _in_two_camps(excess: Matrix, kappa: Matrix, n_voted: NDArray[np.float64]) -> bool:
    """Whether the supposed copies may just as well be good, and the others be the copies.

    That is so if the others agree about as much among themselves, or are only two, whose one
    agreement cannot show that they are independent. Exact repeats are still taken for copies.
    """
    leader = excess.sum(1).argmax()
    in_camp = excess[leader] > 0
    in_camp[leader] = True
    is_compared = ~np.isnan(kappa)
    among_camp = np.outer(in_camp, in_camp) & is_compared
    among_others = np.outer(~in_camp, ~in_camp) & is_compared
    is_large = n_voted @ in_camp >= constants.CAMP_SHARE * n_voted.sum()
    if not (is_large and among_camp.any() and among_others.any()):
        return False
    of_camp = kappa[among_camp].mean()
    of_others = kappa[among_others].mean()
    are_as_close = of_others > max(constants.CAMP_KAPPA, of_camp - constants.USUAL_EXCESS)
    are_two = among_others.any(1).sum() == 2
    return bool(of_camp < constants.VERBATIM_KAPPA and (are_as_close or are_two))


def _in_families(excess: Matrix, repeated: NDArray[np.float64]) -> bool:
    """Whether the sources that err together fall into separate groups.

    Overlapping groups are the mark of items that mislead. The group that agrees most may then be
    the only one that is right, so nobody's vote is discounted.
    """
    if not repeated.any():
        return True
    related = (excess > constants.USUAL_EXCESS) + np.eye(len(excess))
    paths = related @ related
    closure = np.average((paths * related).sum(1) / paths.sum(1), weights=repeated)
    return bool(closure >= constants.FAMILY_CLOSURE)
