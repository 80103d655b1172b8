"""Scores that make honest forecasting pay, without ground truth (the paper's section 5)."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models.objectives.divergences import Divergence
from crowdgain.models.objectives.mig import agreement

FLOOR = 1e-4  # the least probability that counts; a forecast of 0 could be fined without limit
_PAIRS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Forecasts:
    """A row a forecast, in double precision."""

    item: Tensor
    worker: Tensor
    p: Tensor
    n_workers: int

    def where(self, keep: Tensor) -> Forecasts:
        return Forecasts(self.item[keep], self.worker[keep], self.p[keep], self.n_workers)


@dataclass(frozen=True)
class Score:
    value: float = float("nan")
    standard_error: float = float("nan")
    n_tasks: int = 0
    n_peers: int = 0


def floored(p: Tensor) -> Tensor:
    p = p.clamp_min(FLOOR)
    return p / p.sum(-1, keepdim=True)


def best_score(prior: Tensor, divergence: Divergence) -> float:
    """What two forecasters who always know the class can expect, under the floor."""
    certain = floored(torch.eye(len(prior), dtype=prior.dtype))
    k = (certain / prior) @ certain.T
    return float(prior @ divergence.reward(k.diagonal()) - prior @ divergence.penalty(k) @ prior)


def score_worker(
    own: Forecasts, peers: Forecasts, prior: Tensor, divergence: Divergence | None
) -> Score:
    """One worker's mean score over the peers who share a task with them.

    With a divergence this is MCG(f); without, the single-task common ground mechanism.
    The standard error treats the worker's tasks as independent draws.
    """
    n = len(own.item)
    size = peers.n_workers
    items, order = own.item.sort()
    p = own.p[order]
    task = torch.searchsorted(items, peers.item).clamp_max(n - 1)
    common = items[task] == peers.item
    shared = torch.bincount(peers.worker[common], minlength=size)
    pairs = n * torch.bincount(peers.worker, minlength=size) - shared
    usable = (shared > 0) & ((pairs > 0) | (divergence is None))
    if not usable.any():
        return Score()
    keep = usable[peers.worker]
    n_peers = int(usable.sum())
    peers = peers.where(keep)
    common = common[keep]
    task = task[keep][common]
    peer = peers.worker[common]

    k = agreement(p[task], peers.p[common], prior)
    weight = 1 / (shared[peer].double() * n_peers)
    rewards = k.log() if divergence is None else divergence.reward(k)
    value = rewards @ weight
    influence = torch.bincount(task, (rewards - value) * weight, n)
    if divergence is not None:
        pair_weight = 1 / (pairs.double() * n_peers)
        penalties = _penalties(p, peers.p / prior, pair_weight[peers.worker], divergence)
        penalties -= torch.bincount(task, divergence.penalty(k) * pair_weight[peer], n)
        value = value - penalties.sum()
        influence = influence - (penalties - penalties.mean())
    n_tasks = len(task.unique())
    variance = float(influence @ influence) * n_tasks / (n_tasks - 1) if n_tasks > 1 else torch.nan
    return Score(float(value), variance**0.5, n_tasks, n_peers)


def _penalties(a: Tensor, b: Tensor, weight: Tensor, divergence: Divergence) -> Tensor:
    """For each row of `a`, the weighted sum of its penalties with every row of `b`."""
    if divergence.polynomial is not None:
        c0, c1, c2 = divergence.polynomial
        total = c0 * weight.sum() + c1 * a @ (weight @ b)
        return total + c2 * ((a @ (b.T * weight @ b)) * a).sum(1) if c2 else total
    blocks = a.split(max(1, _PAIRS_AT_ONCE // len(b)))
    return torch.cat([divergence.penalty(block @ b.T) @ weight for block in blocks])
