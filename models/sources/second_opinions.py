"""Tell whether second opinions were sought where the features disagree with a first pass."""

import math

import torch
from torch import Tensor

from crowdgain.models.intervals import SIGNIFICANT
from crowdgain.models.problem import ClassProblem
from crowdgain.models.sources.profile import has_first_pass

_MIN_CORRELATION = 0.1  # in a large job, far less is significant


def follow_features(problem: ClassProblem, log_ratio: Tensor) -> bool:
    """Whether an item has more votes, the less h_A agrees with the source that voted on most."""
    if not has_first_pass(problem.votes):
        return False
    items, votes = problem.hardened.sample
    first = votes.by_only(votes.busiest(1))
    support = log_ratio[items[first.item], first.label]
    correlation = torch.corrcoef(torch.stack([support, votes.per_item[first.item]]))[0, 1]
    return bool(-correlation > max(_MIN_CORRELATION, SIGNIFICANT / math.sqrt(len(support))))
