"""The kind of h_B for sets: how likely a worker is to tick a class that applies, or does not.

Each class is a question of yes or no, and tensors hold log-odds. Each of a worker's two rates is a
sum of terms: the crowd's, the class's, the worker's, and a small one for that worker on that class.
So what is learned of a worker on one class counts on all.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from crowdgain.models import constants
from crowdgain.models.aggregators.confusions import newton_step
from crowdgain.models.ascent import Report, ascend, batches, unreported
from crowdgain.models.ballots import Ballots
from crowdgain.models.blocks import rows_of
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.forecasts import yes_or_no
from crowdgain.models.objectives.gains import Lsr, Mig, Objective, ProperScore, mean_over
from crowdgain.models.problem import SetProblem

_CROWD_SPREAD = 1.5
_START = (1.0, -2.5)  # the crowd ticks about 73% of what applies, and 8% of what does not
_MAX_EM_STEPS = 40
_SETTLED = 3e-4
_GRADIENT_STEPS = 100
_LEARNING_RATE = 0.03
_BATCH = 512
_L2 = 10.0  # on h_B's departures from the likeliest one, in units of the terms' spreads


@dataclass(frozen=True)
class Ticks:
    """The last worker has no votes in training and stands for everyone who is seen later."""

    odds: Tensor  # of a tick, where the class applies and where not: (2, n_workers, n_classes)
    share: Tensor  # what each worker's ballot counts for: 1/8 for one of 8 copies
    base: Tensor  # that each class applies, before any vote

    def weights(self) -> tuple[Tensor, Tensor]:
        """The evidence of a blank box, and what a tick adds: (n_workers, n_classes) each."""
        blank = logsigmoid(-self.odds[0]) - logsigmoid(-self.odds[1])
        return blank * self.share[:, None], (self.odds[0] - self.odds[1]) * self.share[:, None]

    def evidence(self, votes: Ballots) -> Tensor:
        blank, tick = self.weights()
        return votes.cast.add_up(blank[:, None]) + votes.ticks.add_up(tick)

    def gain(self, objective: Objective, a: Tensor, votes: Ballots, in_a: Tensor) -> Tensor:
        """The sum over the classes of the objective's gain on yes or no.

        `a` is h_A's log-odds, (..., n_items, n_classes), and `in_a` a mask of the items to count.
        """
        evidence = self.evidence(votes)
        if isinstance(objective, Mig):
            by_class = objective.gain(
                a=yes_or_no(a.mT),
                b=yes_or_no((self.base + evidence).mT),
                prior=yes_or_no(self.base)[:, None],
                in_a=in_a[..., None, :],
                in_b=torch.ones(votes.n_items),
            )
            return by_class.sum(-1)
        if isinstance(objective, ProperScore):
            return mean_over(self._proper_scores(objective, a, evidence, votes), in_a)
        usual = softplus(self.base + evidence) - softplus(self.base)
        return mean_over((softplus(a + evidence) - softplus(a) - usual).sum(-1), in_a)

    def _proper_scores(
        self, objective: ProperScore, a: Tensor, evidence: Tensor, votes: Ballots
    ) -> Tensor:
        """For each item, the summed score of each box's forecast from h_A and the other ballots."""
        item = votes.cast.item
        worker = votes.cast.worker
        is_ticked = votes.table()
        blank, tick = (each[worker] for each in self.weights())
        belief = (a[..., item, :] + evidence[item] - blank - tick * is_ticked).sigmoid()
        if_applies, if_not = self.odds[:, worker].sigmoid()
        forecast = if_not + belief * (if_applies - if_not)
        scores = objective.rule(torch.stack([1 - forecast, forecast], -1))
        earned = torch.where(is_ticked, scores[..., 1], scores[..., 0]).sum(-1) * self.share[worker]
        return a.new_zeros(a.shape[:-1]).index_add(-1, item, earned)


def fit_ticks(
    problem: SetProblem, objective: Objective, h_a: FeatureFit | None, report: Report
) -> Ticks:
    """h_B against `h_a`. Without it, MIG's two views are two random halves of the workers."""
    if isinstance(objective, Lsr):
        return _likeliest(problem, h_a, report)
    start = _likeliest(problem, h_a, unreported)
    generator = torch.Generator().manual_seed(0)  # a seed would only blur the one best fit
    voted = rows_of(problem.has_votes)
    draw = batches(len(voted), _BATCH, generator)
    terms = _terms_like(start.odds)
    moves = [term.requires_grad_() for term, _ in terms]

    def moved() -> Ticks:
        return replace(start, odds=sum((term * spread for term, spread in terms), start.odds))

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        items = voted[next(draw)]
        votes = problem.votes.take(items)
        h_b = moved()
        a = h_b.base + (h_a.log_ratio[items] if h_a else torch.zeros(len(items), 1))
        if h_a is None and isinstance(objective, Mig):
            is_in_a = problem.sources.random_half(generator)[votes.cast.worker]
            a = a + h_b.evidence(votes.where(is_in_a))
            votes = votes.where(~is_in_a)
        gain = h_b.gain(objective, a, votes, torch.ones(len(items)))
        return gain, _L2 * torch.stack([move.square().sum() for move in moves]).sum() / len(voted)

    ascend(moves, gain_and_cost, _GRADIENT_STEPS, _LEARNING_RATE, report)
    with torch.no_grad():
        return moved()


def _likeliest(problem: SetProblem, h_a: FeatureFit | None, report: Report) -> Ticks:
    """Maximise LSR-gain by EM."""
    votes = problem.votes
    share = problem.sources.share
    counted = problem.has_votes.float()
    n_ticks = votes.ticks.by_worker
    n_ballots = votes.cast.by_worker
    odds = torch.tensor(_START)[:, None, None] + torch.zeros_like(n_ticks)
    terms = _terms_like(odds)
    belief = votes.shares()
    for step in range(1, _MAX_EM_STEPS + 1):
        n_applying = votes.cast.tally(belief)[:, 0]
        n_right = votes.ticks.hits(belief)
        seen = torch.stack([n_applying, n_ballots - n_applying])
        ticked = torch.stack([n_right, n_ticks - n_right])
        for term, spread in terms:
            rate = odds.sigmoid()
            slope = (ticked - seen * rate).sum_to_size(term.shape)
            curvature = (seen * rate * (1 - rate)).sum_to_size(term.shape)
            move = newton_step(slope, curvature, term, spread)
            term += move
            odds = odds + move
        learned = (counted @ belief + 1) / (counted.sum() + 2)
        h_b = Ticks(odds, share, problem.prior_or(learned).logit())
        before = h_b.base + h_a.log_ratio if h_a else h_b.base
        after = before + h_b.evidence(votes)
        if_none_applies = (n_ticks * odds[1] + n_ballots * logsigmoid(-odds[1])).sum(1) @ share
        gain = counted @ (softplus(after) - softplus(before)).sum(1) + if_none_applies
        report(step, _MAX_EM_STEPS, float(gain / counted.sum()))
        moved = (counted @ (after.sigmoid() - belief).abs()).sum()
        belief = after.sigmoid()
        if moved < _SETTLED * (counted @ belief).sum():
            break
    return h_b


def _terms_like(odds: Tensor) -> list[tuple[Tensor, float]]:
    """Zeros for the terms of the crowd, the classes, the workers and their own; and spreads."""
    _, n_workers, n_classes = odds.shape
    shapes = (1, 1), (1, n_classes), (n_workers, 1), (n_workers, n_classes)
    spreads = _CROWD_SPREAD, *constants.TICK_SPREADS
    return [(torch.zeros(2, *shape), each) for shape, each in zip(shapes, spreads, strict=True)]
