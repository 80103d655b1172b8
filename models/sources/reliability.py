"""How well the sources agree: Krippendorff's alpha, Gwet's AC1, Fleiss' kappa and the plain share.

Each is measured for all the classes together, and then for each class against the rest. So the
results have the shape (1 + n_classes,). Only items with two votes or more count.
"""

import torch
from torch import Tensor

from crowdgain.models.gold.class_estimates import Estimates
from crowdgain.models.intervals import Z_95, wilson_range
from crowdgain.models.votes import AllVotes, Votes

_IMAGINED_ITEMS = 1.5  # so that sources who have never yet disagreed still get an interval


def krippendorff_alpha(votes: AllVotes, ordinal: bool = False) -> Estimates:
    """For nominal labels or ordered ones. The interval is by the delta method, over the items."""
    totals = votes.total(lambda block: (block.per_item > 1).double() @ block.counts().double())
    n_votes = totals.sum()
    ranks = totals.cumsum(0) - totals / 2 if ordinal else None
    between_all = _distances(totals, totals, ranks)

    def on_block(block: Votes) -> tuple[Tensor, int]:
        counts = block.counts().double()
        within = _distances(counts, counts, ranks)
        if block.probability is not None:  # a soft vote must not disagree with itself
            each = block.one_an_item()
            own = each.counts().double()
            within.index_add_(
                0, block.item[each.starts[:-1]], _distances(own, own, ranks), alpha=-1
            )
        is_paired = block.per_item > 1
        sizes = block.per_item[is_paired, None]
        observed = within[is_paired] / (sizes - 1)
        # The share that each item has in the disagreement that chance would give.
        share = 2 * _distances(counts[is_paired], totals, ranks) / between_all - sizes / n_votes
        moments = observed, observed.square(), observed * share, share.square()
        return torch.stack([moment.sum(0) for moment in moments]), len(sizes)

    (observed, squares, products, share_squares), n_items = votes.total(on_block)
    by_chance = between_all / (n_votes - 1)
    alpha = 1 - observed / by_chance
    variance = (squares - 2 * observed * products + observed**2 * share_squares) / by_chance**2

    farthest = torch.ones_like(alpha)
    farthest[0] = 1.0 if ranks is None else (ranks[-1] - ranks[0]) ** 2
    if_split = 2 * farthest / by_chance
    if_unanimous = if_split * (1 - alpha) * n_votes / max(1, n_items)

    def margin(of_one_item: Tensor) -> Tensor:
        """A few items of the kind that would move it this way may be missing by chance."""
        unseen = _IMAGINED_ITEMS * of_one_item
        return unseen + (Z_95**2 * variance.clamp_min(0) + unseen**2).sqrt()

    low, high = alpha - margin(if_split), alpha + margin(if_unanimous / 2)
    return Estimates(alpha, low.clamp_min(-1), high.clamp_max(1))


def observed_agreement(votes: AllVotes) -> dict[str, Estimates]:
    """The share of an item's pairs of votes that agree, with every item counting the same; and two
    measures that take from it what chance would give.

    By Fleiss' kappa nearly all agreement is chance where one class is rare. By AC1 little of it is.
    """

    def on_block(block: Votes) -> tuple[Tensor, Tensor, int]:
        counts = block.counts()[block.per_item > 1].double()
        sizes = counts.sum(1, keepdim=True)
        disagreeing = _distances(counts, counts, None) / (sizes * (sizes - 1))
        return disagreeing.sum(0), (counts / sizes).sum(0), len(counts)

    disagreeing, sizes, n_items = votes.total(on_block)
    value = 1 - disagreeing / n_items
    low, high = wilson_range(value, max(1, n_items))
    agreement = Estimates(value, low.clamp_min(0), high.clamp_max(1))
    at_random = _distances(sizes / n_items, sizes / n_items, None)
    n_other_classes = torch.ones_like(value)
    n_other_classes[0] = votes.n_classes - 1

    def beyond(chance: Tensor) -> Estimates:
        return Estimates(*((share - chance) / (1 - chance) for share in agreement))

    return {
        "agreement": agreement,
        "kappa": beyond(1 - at_random),
        "ac1": beyond(at_random / n_other_classes),
    }


def _distances(first: Tensor, second: Tensor, ranks: Tensor | None) -> Tensor:
    """Summed over the pairs of a vote from each of two counts of votes by class.

    Two classes are 1 apart, or with `ranks` the square of their difference.
    """
    n_first, n_second = first.sum(-1, keepdim=True), second.sum(-1, keepdim=True)
    by_class = first * (n_second - second) + second * (n_first - first)
    if ranks is None:
        return torch.cat([by_class.sum(-1, keepdim=True) / 2, by_class], -1)
    ranks = ranks[:, None]
    squares = n_first * (second @ ranks**2) + n_second * (first @ ranks**2)
    return torch.cat([squares - 2 * (first @ ranks) * (second @ ranks), by_class], -1)
