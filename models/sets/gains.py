"""Each objective's gain on sets: the sum over the classes of its gain on yes or no."""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import softplus

from crowdgain.models.ascent import Report, ascend, batches
from crowdgain.models.objectives.gains import Mig, Objective, ProperScore
from crowdgain.models.sets.ballots import Ballots, SetProblem
from crowdgain.models.sets.ticking import Ticking, terms_like

_STEPS, _RATE, _BATCH = 100, 0.03, 512
_L2 = 10.0  # on h_B's departures from the likeliest one, in units of the terms' spreads


def yes_or_no(log_odds: Tensor) -> Tensor:
    """As the probabilities of two classes, on a new last axis."""
    return torch.stack([-log_odds, log_odds], -1).sigmoid()


def set_gain(
    objective: Objective, a: Tensor, model: Ticking, votes: Ballots, in_a: Tensor
) -> Tensor:
    """The gain of h_A's (..., items, classes) log-odds and h_B, over the items in a mask."""
    evidence = model.evidence(votes)
    if isinstance(objective, Mig):
        views = (yes_or_no(each.transpose(-1, -2)) for each in (a, model.base + evidence))
        prior, everyone = yes_or_no(model.base)[:, None], torch.ones(votes.n_items)
        return objective.gain(next(views), next(views), prior, in_a[..., None, :], everyone).sum(-1)
    if isinstance(objective, ProperScore):
        item, worker, ticked = votes.cast.item, votes.cast.worker, votes.table()
        blank, tick = (each[worker] for each in model.weights())
        belief = (a[..., item, :] + evidence[item] - blank - tick * ticked).sigmoid()
        applies, does_not = model.odds[:, worker].sigmoid()
        forecast = does_not + belief * (applies - does_not)
        earned = objective.rule(torch.stack([1 - forecast, forecast], -1))
        earned = torch.where(ticked, earned[..., 1], earned[..., 0]).sum(-1) * model.share[worker]
        scores = a.new_zeros(a.shape[:-1]).index_add(-1, item, earned)
    else:
        usual = softplus(model.base + evidence) - softplus(model.base)
        scores = (softplus(a + evidence) - softplus(a) - usual).sum(-1)
    return (scores * in_a).sum(-1) / in_a.sum(-1).clamp_min(1)


@dataclass(frozen=True)
class SetTarget:
    """The `Target` of h_A where an item has a set of classes."""

    votes: Ballots
    model: Ticking
    objective: Objective
    penalty_scale: float = 1.0

    def forecast(self, logits: Tensor) -> Tensor:
        return logits + self.model.base

    def gain(self, forecast: Tensor, rows: Tensor, in_a: Tensor) -> Tensor:
        return set_gain(self.objective, forecast, self.model, self.votes.take(rows), in_a)


def climb(
    problem: SetProblem,
    objective: Objective,
    start: Ticking,
    lift: Tensor | None,
    seed: int,
    report: Report,
) -> Ticking:
    """Fit h_B by gradient. Without `lift`, MIG's two views are two random halves of the workers."""
    generator, usable = torch.Generator().manual_seed(seed), problem.has_votes.nonzero()[:, 0]
    draw, terms = batches(len(usable), _BATCH, generator), terms_like(start.odds)
    moves = [term.requires_grad_() for term, _ in terms]

    def moved() -> Ticking:
        return replace(start, odds=sum((term * spread for term, spread in terms), start.odds))

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        rows, model = usable[next(draw)], moved()
        votes = problem.votes.take(rows)
        a = model.base + (torch.zeros(len(rows), 1) if lift is None else lift[rows])
        if lift is None and isinstance(objective, Mig):
            side = torch.rand(len(model.share), generator=generator) < 0.5
            side = side[problem.copies.original][votes.cast.worker]  # copies stay together
            a, votes = a + model.evidence(votes.where(side)), votes.where(~side)
        gain = set_gain(objective, a, model, votes, torch.ones(len(rows)))
        return gain, _L2 * torch.stack([move.square().sum() for move in moves]).sum() / len(usable)

    with torch.enable_grad():
        ascend(moves, gain_and_cost, _STEPS, _RATE, report)
    with torch.no_grad():
        return moved()
