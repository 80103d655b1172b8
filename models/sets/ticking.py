"""h_B for sets: how likely each worker is to tick a class that applies, and one that does not.

Each of the two is a sum of log-odds: the crowd's, the class's, the worker's, and a small term for
that worker on that class. So what is learned of a worker on one class counts on all.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from crowdgain.models import constants
from crowdgain.models.ascent import Report
from crowdgain.models.sets.ballots import Ballots, SetProblem

_MOST_STEPS, _SETTLED = 40, 3e-4
_CROWD_SPREAD = 1.5
_START = (1.0, -2.5)  # the crowd ticks about 73% of what applies, and 8% of what does not


@dataclass(frozen=True)
class Ticking:
    """The last worker has no votes in training and stands for everyone who is seen later."""

    odds: Tensor  # of a tick, where the class applies and where not: 2 x workers x classes
    share: Tensor  # what each worker's ballot counts for: 1/8 for one of 8 copies
    base: Tensor  # that each class applies, before any vote

    def weights(self) -> tuple[Tensor, Tensor]:
        """The evidence of a blank box, and what a tick adds to that: workers x classes each."""
        blank = logsigmoid(-self.odds[0]) - logsigmoid(-self.odds[1])
        return blank * self.share[:, None], (self.odds[0] - self.odds[1]) * self.share[:, None]

    def evidence(self, votes: Ballots) -> Tensor:
        blank, tick = self.weights()
        return votes.cast.add_up(blank[:, None]) + votes.ticks.add_up(tick)


def terms_like(odds: Tensor) -> list[tuple[Tensor, float]]:
    """Zeros for the terms of the crowd, the classes, the workers and their own; and spreads."""
    _, n, k = odds.shape
    shapes, spreads = ((1, 1), (1, k), (n, 1), (n, k)), (_CROWD_SPREAD, *constants.TICK_SPREADS)
    return [(torch.zeros(2, *shape), each) for shape, each in zip(shapes, spreads, strict=True)]


def fit_ticking(problem: SetProblem, lift: Tensor | None, report: Report) -> Ticking:
    """Maximise LSR-gain by EM, against `lift`, the features' log-odds less the base."""
    votes, counted, share = problem.votes, problem.has_votes.float(), problem.copies.share
    ticked, cast = votes.ticks.by_worker, votes.cast.by_worker
    odds = torch.tensor(_START)[:, None, None] + torch.zeros_like(ticked)
    terms, belief = terms_like(odds), votes.shares()
    for step in range(1, _MOST_STEPS + 1):
        seen, hits = votes.cast.tally(belief)[:, 0], votes.ticks.hits(belief)
        seen, hits = torch.stack([seen, cast - seen]), torch.stack([hits, ticked - hits])
        for term, spread in terms:  # one bounded Newton step on each
            rate = odds.sigmoid()
            slope = (hits - seen * rate).sum_to_size(term.shape) - term / spread**2
            curvature = (seen * rate * (1 - rate)).sum_to_size(term.shape) + 1 / spread**2
            move = (slope / curvature).clamp(-1, 1)
            term += move
            odds = odds + move
        learned = (counted @ belief + 1) / (counted.sum() + 2)
        model = Ticking(odds, share, (learned if problem.prior is None else problem.prior).logit())
        before = model.base if lift is None else model.base + lift
        after = before + model.evidence(votes)
        if_not = (ticked * odds[1] + cast * logsigmoid(-odds[1])).sum(1) @ share
        gain = counted @ (softplus(after) - softplus(before)).sum(1) + if_not
        report(step, _MOST_STEPS, float(gain / counted.sum()))
        last, belief = belief, after.sigmoid()
        if (counted @ (belief - last).abs()).sum() < _SETTLED * (counted @ belief).sum():
            break
    return model
