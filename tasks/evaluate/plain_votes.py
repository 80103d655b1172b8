"""Votes for one class each, on which workers and agreement are measured whatever the task."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models.aggregators.sources import Sources
from crowdgain.models.blocks import Column
from crowdgain.models.problem import Problem
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.train import Trained


class PlainVotes(NamedTuple):
    problem: Problem
    posterior: Column
    lift: Tensor | None
    balance: Tensor  # before any vote or feature, in a row for each item or for all
    classes: list[str]


def as_plain_votes(trained: Trained) -> PlainVotes:
    """A set is a vote of yes or no on each class, and each pair of an item and a class an item."""
    problem, fit = trained.data.problem, trained.model.fit
    if not isinstance(problem, SetProblem):
        assert isinstance(fit, Fit)
        lift = fit.usable(problem.votes, trained.lift)
        balance = problem.votes.mean(trained.posterior).clamp_min(1e-6)
        return PlainVotes(problem, trained.posterior, lift, balance, trained.data.classes)
    rows, votes = problem.votes.decisions
    plain, n = Problem(votes, problem.gold[rows].flatten().long()), votes.n_workers
    sources = Sources(torch.zeros(n, dtype=torch.bool), False, torch.ones(n), *problem.copies)
    applies = trained.posterior_in_memory[rows]
    usual = applies.mean(0).clamp(1e-6, 1 - 1e-6).expand_as(applies)
    posterior, balance = (torch.stack([1 - p, p], -1).view(-1, 2) for p in (applies, usual))
    return PlainVotes(plain.with_sources(sources), posterior, None, balance, ["no", "yes"])
