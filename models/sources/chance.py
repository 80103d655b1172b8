"""Tell whether the sources' votes have more to do with each other than guesses would."""

import torch
from torch.nn.functional import one_hot

from crowdgain.models import constants
from crowdgain.models.intervals import SIGNIFICANT
from crowdgain.models.votes import Votes


def differ_from_guesses(votes: Votes) -> bool:
    """Whether plain votes agree by more than noise, or some source's agree or disagree so.

    Each source guesses by its own habits, so a label that they all favour is no agreement.
    """
    imagined = constants.PRIOR_VOTES * votes.by_worker.sum(0) / len(votes)
    counts = votes.by_worker + imagined
    habits = counts / counts.sum(1, keepdim=True)
    surprise = one_hot(votes.label, votes.n_classes) - habits[votes.worker]
    of_item = torch.zeros(votes.n_items, votes.n_classes).index_add_(0, votes.item, surprise)
    agreement = (surprise * (of_item[votes.item] - surprise)).sum(1)
    agreement /= votes.per_item[votes.item] ** 2  # so that every item counts the same

    by_item = torch.bincount(votes.item, agreement)
    by_source = torch.bincount(votes.worker, agreement)
    errors = torch.bincount(votes.worker, agreement.square()).sqrt()
    stands_out = by_source.abs() > (SIGNIFICANT + 1) * errors  # one more, as there are many tries
    return bool(by_item.sum() > SIGNIFICANT * by_item.norm() or stands_out.any())
