"""Score a fit without any truth: refit without a fifth of the votes, and compare with those."""

from dataclasses import replace
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.settings import Settings
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.train import train

LABEL_FREE = "held_out_agreement"
_HIDDEN_ONE_IN = 5


def agreement_by_item(data: EncodedData, settings: Settings) -> tuple[Tensor, Tensor]:
    """Some items, and numbers whose mean is Cohen's kappa. So the commonest answer earns nothing.

    Votes are hidden by their ids, and so alike for every variant. A worker and their copies are
    hidden together and count once.
    """
    problem = data.problem
    votes: Any = problem.votes  # one block, of whichever kind
    entries = votes.cast
    original = problem.sources.original[entries.worker].numpy()
    names = {"item": data.ids[entries.item.numpy()], "worker": data.schema.workers[original]}
    digests = pd.util.hash_pandas_object(pd.DataFrame(names), index=False)
    is_hidden = torch.tensor((digests % _HIDDEN_ONE_IN == 0).to_numpy())
    if is_hidden.all() or not is_hidden.any():
        return entries.item[:0], torch.zeros(0)

    rest = replace(data, problem=replace(problem, votes=votes.where(~is_hidden)))
    hidden = entries.where(is_hidden)
    posterior = train(rest, settings).posterior_in_memory[hidden.item]
    weight = hidden.mass * problem.sources.share[hidden.worker]
    kappas = data.learner.kappas(problem, votes.where(is_hidden), posterior, weight / weight.sum())
    items, number = hidden.item.unique_consecutive(return_inverse=True)
    return items, len(items) * torch.bincount(number, kappas)
