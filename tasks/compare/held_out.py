"""Score a fit without any truth: refit without a fifth of the votes, and compare with those."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from crowdgain.models.settings import Settings
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.train import train

_HELD_OUT = 0.2


def agreement_by_item(data: EncodedData, settings: Settings) -> Tensor:
    """Numbers that add up to Cohen's kappa, so always giving the commonest answer earns nothing.

    A worker and their copies are held out together and count once.
    """
    problem = data.problem
    votes: Any = problem.votes  # one block, of whichever kind
    entries = data.learner.entries(votes)
    pairs = entries.item * entries.n_workers + problem.sources.original[entries.worker]
    distinct, pair = pairs.unique(return_inverse=True)
    drawn = torch.rand(len(distinct), generator=torch.Generator().manual_seed(settings.seed))
    is_hidden = (drawn < _HELD_OUT)[pair]
    if is_hidden.all() or not is_hidden.any():
        return torch.tensor([math.nan])

    rest = replace(data, problem=replace(problem, votes=votes.where(~is_hidden)))
    hidden = entries.where(is_hidden)
    posterior = train(rest, settings).posterior_in_memory[hidden.item]
    weight = hidden.mass * problem.sources.share[hidden.worker]
    kappas = data.learner.kappas(problem, votes.where(is_hidden), posterior, weight / weight.sum())
    _, item = hidden.item.unique_consecutive(return_inverse=True)
    return torch.bincount(item, kappas)
