"""Maximise LSR-gain over h_B by EM."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, as_table, fits_tables, scaled
from crowdgain.models.aggregators.confusions import (
    CrowdConfusions,
    accuracy_weights,
    with_own_confusions,
)
from crowdgain.models.aggregators.firing import FiringRates
from crowdgain.models.ascent import Report
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.scoring import leave_one_out
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import AllVotes, Votes

_MOST_STEPS = 60
_CHOOSING_STEP = 3  # at which held-out votes choose among `Assumptions.own`
_SETTLED = 1e-3  # the share of the expected counts that a step moves


@dataclass(frozen=True)
class Assumptions:
    """What a fit assumes about the workers, the rules and the class balance."""

    # Whether a worker follows the crowd's confusions, and has a liking for some labels. With
    # neither, a worker has one accuracy.
    crowd: bool = True
    bias: bool = True
    # How many votes on a class it takes for a worker's own confusions to count as much as the
    # crowd's. Held-out votes choose among several; with none, workers have none of their own.
    own: tuple[float, ...] = constants.OWN_CONFUSION_CHOICES
    batches: bool = False  # whether some workers get more items of some classes
    counts_silence: bool = False  # whether the items without votes are evidence too
    # The class balance is the product of the learned, the votes' and the even one, to these powers.
    balance: tuple[float, float, float] = (1.0, 0.0, 0.0)
    pull: float = 0.0  # the share of the counts that stays with majority vote, however much data


class _Counts(NamedTuple):
    votes: Tensor  # (n_workers, n_labels, n_classes); for one accuracy a worker, only the diagonals
    class_sizes: Tensor
    log_likelihood: float


class LikelihoodFit:
    """`h_b` is fitted against `log_ratio`, or to the votes alone."""

    def __init__(
        self, job: ClassProblem, assumed: Assumptions, log_ratio: Tensor | None, report: Report
    ) -> None:
        self.problem = problem = job.hardened
        self.assumed = assumed
        votes = problem.votes
        is_rule = problem.sources.is_rule
        self._log_ratio = None if log_ratio is None else votes.beside(log_ratio)
        self._of_features = log_ratio
        self._n_counted = votes.n_items if assumed.counts_silence else problem.n_with_votes
        self._own_strength = max(assumed.own, default=0.0)
        self._rules = FiringRates(problem) if is_rule.any() else None
        self._crowd = None
        if assumed.crowd and fits_tables(votes) and (votes.per_worker * ~is_rule).any():
            self._crowd = CrowdConfusions(
                problem.sources.worker_share, votes.n_classes, assumed.bias
            )
        self._iterate(report)
        self.h_b = self._plain if problem is job else _for_soft_votes(self._plain, job.votes)

    def _iterate(self, report: Report) -> None:
        pull = self.assumed.pull
        self._counts = of_majority = self._expect(self.problem.majority)
        for step in range(1, _MOST_STEPS + 1):
            self._plain, constant = self._maximise(is_first=step == 1)
            counts = self._expect(self._with_batches(self._plain))
            report(step, _MOST_STEPS, (counts.log_likelihood + constant) / self._n_counted)
            before = self._counts.votes
            self._counts = counts._replace(
                votes=counts.votes.lerp(of_majority.votes, pull),
                class_sizes=counts.class_sizes.lerp(of_majority.class_sizes, pull),
            )
            # Not by the gain, which may pause while the regulariser and the classes still move.
            moved = (self._counts.votes - before).abs().sum() / before.sum()
            if moved < _SETTLED and step > _CHOOSING_STEP:
                break
            strengths = self.assumed.own
            if step == _CHOOSING_STEP and self._crowd and len(strengths) > 1:
                self._own_strength = strengths[int(self._vote_scores(strengths).argmax())]

    def _expect(self, h_b: Aggregator) -> _Counts:
        expect = partial(_expect, h_b, self._crowd is not None, self.assumed.counts_silence)
        votes, sizes, log_likelihood = self.problem.votes.total(expect, self._log_ratio)
        possible = self.problem.named | self.problem.silence_is_a_vote
        return _Counts(votes * possible, sizes * possible, log_likelihood)

    def _with_batches(self, h_b: Aggregator) -> Aggregator:
        """h_B, knowing which classes each worker's items tend to have.

        Work is often handed out in batches of like items, which would otherwise pass for a bias of
        those who got them. The fitted h_B does not keep this, since the next batches will differ.
        """
        if not (self._crowd and self.assumed.batches):
            return h_b
        usual = self._counts.votes.sum((0, 1)) + 1
        seen = self._counts.votes.sum(1) + constants.BATCH_VOTES * len(usual) * usual / usual.sum()
        ratio = seen / seen.sum(1, keepdim=True) / (usual / usual.sum())
        each_vote = ~self.problem.sources.is_rule / self.problem.votes_an_item(h_b.share)
        return replace(h_b, weights=h_b.weights + (ratio.log() * each_vote[:, None])[:, None])

    def _balance(self, is_first: bool) -> Tensor:
        problem = self.problem
        if problem.prior is not None:
            return problem.prior
        learned = problem.vote_balance if is_first else self._counts.class_sizes + 1
        balances = torch.stack([learned, problem.vote_balance, problem.even_balance])
        return (torch.tensor(self.assumed.balance) @ balances.log()).softmax(0)

    def _maximise(self, is_first: bool) -> tuple[Aggregator, float]:
        """The next h_B, and the part of its log-likelihood that is the same for every class."""
        votes = self.problem.votes
        sources = self.problem.sources
        k = votes.n_classes
        counts = self._counts.votes
        balance = self._balance(is_first)
        constant = torch.zeros(())
        silence = torch.zeros(k)
        if self._crowd:
            hits = counts.diagonal(dim1=1, dim2=2)
            self._crowd.update(counts)
            rates = self._crowd.rates
            if self.assumed.own:
                seen = counts.sum(1, keepdim=True)
                rates = with_own_confusions(counts, seen, rates, self._own_strength)
            weights = rates.clamp_min(1e-12).log()
        else:
            hits = counts
            weights = accuracy_weights(hits.sum(1), votes.per_worker, sources.worker_share, k)
            constant = -(weights.exp() + k - 1).log() @ (votes.per_worker * sources.worker_share)
        if rules := self._rules:
            known_hits = None if is_first else hits[sources.is_rule]
            on_own, on_other, quiet = rules.evidence(known_hits, balance)
            silence = quiet - quiet.max()
            constant += (
                rules.share @ (rules.fired * on_other).sum(1) + quiet.max() * self._n_counted
            )
            lead = on_own - on_other
            if fits_tables(votes):
                weights = as_table(weights, k)
                weights[sources.is_rule] = lead.diag_embed()
            else:
                weights[sources.is_rule] = (lead * rules.fired).sum(1) / rules.fired.sum(1)
        return Aggregator(weights, sources.share, balance, silence), float(constant)

    def vote_score(self) -> Tensor:
        """The mean log score of each worker's vote, forecast from all else about its item."""
        return self._vote_scores([self._own_strength])[0]

    def _vote_scores(self, own_strengths: Sequence[float]) -> Tensor:
        items, votes = self.problem.sample
        counted = self.problem.sources.worker_share[votes.worker]
        if not (counted.any() and fits_tables(votes)):
            return torch.zeros(len(own_strengths))
        h_b = self._plain
        table = as_table(h_b.weights, votes.n_classes)
        of_features = torch.zeros(len(items), votes.n_classes)
        if self._of_features is not None:
            of_features = self._of_features[items]
        others = leave_one_out(votes, scaled(table, h_b.share)) + of_features[votes.item]
        belief = softmax(others + (self._counts.class_sizes + 1).log() + h_b.silence)
        if self._crowd and self.assumed.own:  # these rates were counted on the very item
            own = softmax(h_b.logits(votes) + of_features)[votes.item]
            said = (self._counts.votes.flatten(0, 1)[votes.cell] - own).clamp_min(0)
            seen = (self._counts.votes.sum(1)[votes.worker] - own).clamp_min(0)
            expected = self._crowd.rates.flatten(0, 1)[votes.cell]
            tried = [with_own_confusions(said, seen, expected, each) for each in own_strengths]
        else:
            tried = [table.softmax(1).flatten(0, 1)[votes.cell]]
        forecasts = torch.stack([(belief * rates).sum(1) for rates in tried])
        return forecasts.clamp_min(1e-12).log() @ counted / counted.sum()


def _expect(
    h_b: Aggregator, by_class: bool, counts_silence: bool, votes: Votes, log_ratio: Tensor | None
) -> _Counts:
    """One block's counts."""
    logits = h_b.logits(votes)
    if log_ratio is not None:
        logits += log_ratio
    counted = votes.per_item.clamp(float(counts_silence), 1)
    posterior = softmax(logits)
    log_likelihood = float((logits.amax(1) - posterior.amax(1).log()) @ counted)
    count = votes.tally if by_class else votes.hits
    return _Counts(count(posterior), counted @ posterior, log_likelihood)


def _for_soft_votes(h_b: Aggregator, votes: AllVotes) -> Aggregator:
    """Scale each source so that a vote of its usual certainty counts as a plain one."""

    def count(block: Votes) -> tuple[Tensor, Tensor]:
        is_first = block.ballot.diff(prepend=torch.tensor([-1])) > 0
        worker = block.worker[is_first]
        certainties = torch.bincount(worker, block.certainty()[is_first], block.n_workers)
        return certainties, torch.bincount(worker, minlength=block.n_workers)

    certainties, n_votes = votes.total(count)
    usual = (certainties + 1) / (n_votes + 1)
    boost = (votes.n_classes - 1) / (votes.n_classes * usual - 1).clamp_min(0.01)
    level = 0.0 if h_b.weights.ndim == 1 else h_b.weights.mean(1, keepdim=True)
    return replace(h_b, weights=level + scaled(h_b.weights - level, boost))
