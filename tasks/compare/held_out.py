"""Score a fit without any truth: refit without a fifth of the votes, and compare with those."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from crowdgain.models.aggregators.raters import mean_and_spread
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.settings import Settings
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate.rating_scores import kappa_by_item
from crowdgain.tasks.train import train

_HELD_OUT = 0.2


def agreement_by_item(data: Encoded, settings: Settings) -> Tensor:
    """Numbers that add up to Cohen's kappa, so always giving the commonest answer earns nothing.

    A worker and their copies are held out together and count once.
    """
    problem = data.problem
    cast, sources = (
        (problem.votes.cast, problem.copies)
        if isinstance(problem, SetProblem)
        else (problem.votes, problem.sources)
    )
    assert isinstance(cast, Votes)
    distinct, ballot = (cast.item * cast.n_workers + sources.original[cast.worker]).unique(
        return_inverse=True
    )
    drawn = torch.rand(len(distinct), generator=torch.Generator().manual_seed(settings.seed))
    held = (drawn < _HELD_OUT)[ballot]
    if held.all() or not held.any():
        return torch.tensor([math.nan])
    votes: Any = problem.votes  # of whichever kind the problem has
    rest, hidden = replace(problem, votes=votes.where(~held)), cast.where(held)
    posterior = train(replace(data, problem=rest), settings).posterior_in_memory[hidden.item]
    weight = hidden.mass * sources.share[hidden.worker]
    if isinstance(problem, SetProblem):
        by_vote = _on_sets(posterior, problem.votes.where(held).table(), weight / weight.sum())
    elif problem.scale is not None:
        by_vote = kappa_by_item(
            mean_and_spread(posterior, problem.scale)[0], problem.scale[hidden.label]
        )
    else:
        by_vote = _on_classes(posterior, hidden, weight / weight.sum())
    return torch.bincount(hidden.item.unique_consecutive(return_inverse=True)[1], by_vote)


def _on_classes(posterior: Tensor, hidden: Votes, weight: Tensor) -> Tensor:
    top = (posterior == posterior.amax(1, keepdim=True)).float()
    top = top / top.sum(1, keepdim=True)
    agreed = top.gather(1, hidden.label[:, None])[:, 0]
    chance = (weight @ top) @ torch.bincount(hidden.label, weight, hidden.n_classes)
    return weight * (agreed - chance) / (1 - chance).clamp_min(1e-9)


def _on_sets(posterior: Tensor, ticked: Tensor, weight: Tensor) -> Tensor:
    ours, theirs = weight @ (posterior > 0.5).float(), weight @ ticked.float()
    chance = (ours * theirs + (1 - ours) * (1 - theirs)).mean()
    agreed = ((posterior > 0.5) == ticked).float().mean(1)
    return weight * (agreed - chance) / (1 - chance).clamp_min(1e-9)
