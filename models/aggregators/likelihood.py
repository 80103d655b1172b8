"""Maximise LSR-gain over h_B by EM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import (
    Aggregator,
    as_table,
    fits_tables,
    scaled,
)
from crowdgain.models.aggregators.confusions import Crowd, accuracy_weights, with_own_confusions
from crowdgain.models.aggregators.rules import Rules
from crowdgain.models.ascent import Report
from crowdgain.models.blocks import AllVotes
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.scoring import leave_one_out
from crowdgain.models.problem import Problem
from crowdgain.models.votes import Votes

_MOST_STEPS, _CHOOSING_STEP = 60, 3
_SETTLED = 1e-3  # the share of the expected counts that a step moves


@dataclass(frozen=True)
class Likelihood:
    """What a fit assumes about the workers, the rules and the class balance."""

    # Whether a worker follows the crowd's confusions, and has a liking for some labels. With
    # neither, a worker has one accuracy.
    crowd: bool = True
    bias: bool = True
    # How many votes on a class it takes for a worker's own confusions to count as much as the
    # crowd's. Held-out votes choose among several; with none, workers have none of their own.
    own: tuple[float, ...] = constants.OWN_CONFUSION_CHOICES
    batches: bool = False  # whether some workers get more items of some classes
    doubts_broad_rules: bool = False
    # The class balance is the product of the learned, the votes' and the even one, to these powers.
    balance: tuple[float, float, float] = (1.0, 0.0, 0.0)
    pull: float = 0.0  # the share of the counts that stays with majority vote, however much data


class _Counts(NamedTuple):
    votes: Tensor  # workers x labels x classes; for one accuracy a worker, only the diagonals
    sizes: Tensor
    log_likelihood: float

    def pulled(self, toward: _Counts, share: float) -> _Counts:
        votes, sizes = self.votes.lerp(toward.votes, share), self.sizes.lerp(toward.sizes, share)
        return self._replace(votes=votes, sizes=sizes)


class LikelihoodFit:
    """h_B fitted against `lift`, the log of h_A / p for each item, or to the votes alone."""

    def __init__(
        self, problem: Problem, family: Likelihood, lift: Tensor | None, report: Report
    ) -> None:
        given, problem = problem.votes, problem.hardened
        votes, is_rule = problem.votes, problem.sources.is_rule
        self.problem, self.family = problem, family
        self._lift = None if lift is None else votes.beside(lift)
        self._n_counted = int((problem.has_votes | problem.sources.mostly_rules).count_nonzero())
        self._rules = Rules(problem, family.doubts_broad_rules) if is_rule.any() else None
        self._crowd = None
        if family.crowd and fits_tables(votes) and (votes.by_worker.sum(1) * ~is_rule).any():
            self._crowd = Crowd(problem.worker_share, votes.n_classes, family.bias)
        start = self._counts = self._expect(problem.majority)
        self._own_strength = max(family.own, default=0.0)
        for step in range(1, _MOST_STEPS + 1):
            self._model, constant = self._maximise(first=step == 1)
            found = self._expect(self._with_batches(self._model))
            report(step, _MOST_STEPS, (found.log_likelihood + constant) / self._n_counted)
            before, self._counts = self._counts.votes, found.pulled(start, family.pull)
            # Not by the gain, which may pause while the regulariser and the classes still move.
            moved = (self._counts.votes - before).abs().sum() / before.sum()
            if moved < _SETTLED and step > _CHOOSING_STEP:
                break
            if step == _CHOOSING_STEP and self._crowd and len(family.own) > 1:
                self._own_strength = family.own[int(self._vote_scores(family.own).argmax())]
        self.model = self._model if given is votes else _for_soft_votes(self._model, given)

    def _expect(self, model: Aggregator) -> _Counts:
        problem = self.problem
        expect = partial(_expect, model, self._crowd is not None, problem.sources.mostly_rules)
        counts, sizes, gain = problem.votes.total(expect, self._lift)
        if not problem.silence_is_a_vote:
            counts, sizes = counts * problem.possible, sizes * problem.possible
        return _Counts(counts, sizes, gain)

    def _with_batches(self, model: Aggregator) -> Aggregator:
        """The model, knowing which classes each worker's items tend to have.

        Work is often handed out in batches of like items, which would otherwise pass for a bias of
        those who got them. The fitted model does not keep this, since the next batches will differ.
        """
        if not (self._crowd and self.family.batches):
            return model
        seen, usual = self._counts.votes.sum(1), self._counts.votes.sum((0, 1)) + 1
        imagined = constants.BATCH_VOTES * len(usual) * usual / usual.sum()
        ratio = (seen + imagined) / (seen + imagined).sum(1, keepdim=True) / (usual / usual.sum())
        each = ~self.problem.sources.is_rule / self.problem.votes_an_item(model.share)
        return replace(model, weights=model.weights + (ratio.log() * each[:, None])[:, None])

    def _balance(self, first: bool) -> Tensor:
        problem = self.problem
        if problem.prior is not None:
            return problem.prior
        learned = problem.vote_balance if first else self._counts.sizes + 1
        choices = torch.stack([learned, problem.vote_balance, problem.even_balance])
        return (torch.tensor(self.family.balance) @ choices.log()).softmax(0)

    def _maximise(self, first: bool) -> tuple[Aggregator, float]:
        """The next model, and the part of its log-likelihood that is the same for every class."""
        problem, counts, balance = self.problem, self._counts.votes, self._balance(first)
        k, n, is_rule = len(balance), problem.votes.by_worker.sum(1), problem.sources.is_rule
        hits = counts.diagonal(dim1=1, dim2=2) if self._crowd else counts
        constant, silence = torch.zeros(()), torch.zeros(k)
        if self._crowd:
            self._crowd.update(counts)
            rates = self._crowd.rates
            if self.family.own:
                rates = with_own_confusions(
                    counts, counts.sum(1, keepdim=True), rates, self._own_strength
                )
            weights = rates.clamp_min(1e-12).log()
        else:
            weights = accuracy_weights(hits.sum(1), n, problem.worker_share, k)
            constant = -(weights.exp() + k - 1).log() @ (n * problem.worker_share)
        if self._rules:
            own, other, quiet = self._rules.evidence(None if first else hits[is_rule], balance)
            fired, silence = self._rules.fired, quiet - quiet.max()
            constant += self._rules.share @ (fired * other).sum(1) + quiet.max() * self._n_counted
            if fits_tables(problem.votes):
                weights = as_table(weights, k)
                weights[is_rule] = (own - other).diag_embed()
            else:
                weights[is_rule] = ((own - other) * fired).sum(1) / fired.sum(1)
        model = replace(problem.majority, weights=weights, prior=balance, silence=silence)
        return model, float(constant)

    def vote_score(self) -> Tensor:
        """The mean log score of each worker's vote, forecast from the item's other votes."""
        return self._vote_scores([self._own_strength])[0]

    def _vote_scores(self, own_strengths: Sequence[float]) -> Tensor:
        problem, model, (_, votes) = self.problem, self._model, self.problem.sample
        counted, k = problem.worker_share[votes.worker], votes.n_classes
        if not (counted.any() and fits_tables(votes)):
            return torch.zeros(len(own_strengths))
        table = as_table(model.weights, k)
        others = leave_one_out(votes, scaled(table, model.share))
        belief = softmax(others + (self._counts.sizes + 1).log() + model.silence)
        if self._crowd and self.family.own:  # these rates were counted on the very item
            own, counts = model.forecast(votes)[votes.item], self._counts.votes
            said = (counts.flatten(0, 1)[votes.cell] - own).clamp_min(0)
            seen = (counts.sum(1)[votes.worker] - own).clamp_min(0)
            expected = self._crowd.rates.flatten(0, 1)[votes.cell]
            tried = [with_own_confusions(said, seen, expected, each) for each in own_strengths]
        else:
            tried = [table.softmax(1).flatten(0, 1)[votes.cell]]
        forecasts = torch.stack([(belief * rates).sum(1) for rates in tried])
        return forecasts.clamp_min(1e-12).log() @ counted / counted.sum()


def _expect(
    model: Aggregator,
    by_class: bool,
    all_count: bool,
    votes: Votes,
    lift: Tensor | None,
) -> _Counts:
    """One block's counts. Items without votes count only where silence is evidence."""
    logits = model.evidence(votes) + model.prior.log()
    if lift is not None:
        logits = logits + lift
    # Classes first: torch reduces several times as fast along a long contiguous axis.
    logits = logits.T.contiguous()
    posterior, counted = logits.softmax(0), ((votes.per_item > 0) | all_count).float()
    gain, sizes = float((logits.amax(0) - posterior.amax(0).log()) @ counted), posterior @ counted
    posterior = posterior.T.contiguous()
    return _Counts(votes.tally(posterior) if by_class else votes.hits(posterior), sizes, gain)


def _for_soft_votes(model: Aggregator, votes: AllVotes) -> Aggregator:
    """Scale each source so that a vote of its usual certainty counts as a plain one."""

    def count(block: Votes) -> tuple[Tensor, Tensor]:
        first = block.ballot.diff(prepend=torch.tensor([-1])) > 0
        most = torch.zeros(int(first.sum())).scatter_reduce_(0, block.ballot, block.mass, "amax")
        worker, size = block.worker[first], block.n_workers
        return torch.bincount(worker, most, size), torch.bincount(worker, minlength=size)

    (sure, n), k = votes.total(count), votes.n_classes
    certainty = (sure + 1) / (n + 1)
    boost = (k - 1) / (k * certainty - 1).clamp_min(0.01)
    level = 0.0 if model.weights.ndim == 1 else model.weights.mean(1, keepdim=True)
    return replace(model, weights=level + scaled(model.weights - level, boost))
