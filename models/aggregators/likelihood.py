"""Maximise LSR-gain over h_B by EM."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, as_table, scaled, supports_tables
from crowdgain.models.aggregators.confusions import CrowdConfusions, accuracy_weights
from crowdgain.models.aggregators.firing import FiringRates
from crowdgain.models.ascent import Report
from crowdgain.models.kernels import softmax
from crowdgain.models.problem import ClassProblem
from crowdgain.models.votes import AllVotes, Votes

_MAX_STEPS = 60
_MIN_STEPS = 4
_TOLERANCE = 1e-3  # the share of the expected counts that a step moves


@dataclass(frozen=True)
class Assumptions:
    has_confusions: bool = True  # or else each worker has one accuracy
    has_batches: bool = False  # whether some workers get more items of some classes
    counts_silence: bool = False  # whether the items without votes are evidence too
    # The class balance is the geometric mean of the learned one and these.
    anchors: tuple[Tensor, ...] = ()
    pull: float = 0.0  # the share of the counts that stays with majority vote, however much data


class _Counts(NamedTuple):
    votes: Tensor  # (n_workers, n_labels, n_classes); for one accuracy a worker, only the diagonals
    class_sizes: Tensor
    log_likelihood: float


def fit_by_likelihood(
    problem: ClassProblem, assumed: Assumptions, log_ratio: Tensor | None, report: Report
) -> Aggregator:
    """h_B against h_A's `log_ratio`, or on the votes alone."""
    em = _EM(problem.hardened, assumed, log_ratio)
    counts = of_majority = em.expect(em.problem.majority)
    for step in range(1, _MAX_STEPS + 1):
        h_b, constant = em.maximise(counts, is_first=step == 1)
        before, found = counts.votes, em.expect(em.with_batches(h_b, counts))
        report(step, _MAX_STEPS, (found.log_likelihood + constant) / em.n_counted)
        counts = found._replace(
            votes=found.votes.lerp(of_majority.votes, assumed.pull),
            class_sizes=found.class_sizes.lerp(of_majority.class_sizes, assumed.pull),
        )
        # Not by the gain, which may pause while the regulariser and the classes still move.
        if step >= _MIN_STEPS and (counts.votes - before).abs().sum() < _TOLERANCE * before.sum():
            break
    return h_b if em.problem is problem else _for_soft_votes(h_b, problem.votes)


class _EM:
    def __init__(self, problem: ClassProblem, assumed: Assumptions, log_ratio: Tensor | None):
        votes, is_rule = problem.votes, problem.sources.is_rule
        self.problem = problem
        self.assumed = assumed
        self.log_ratio = None if log_ratio is None else votes.beside(log_ratio)
        self.n_counted = votes.n_items if assumed.counts_silence else problem.n_with_votes
        self.rules = FiringRates(problem) if is_rule.any() else None
        self.crowd = None
        if assumed.has_confusions and supports_tables(votes) and votes.per_worker[~is_rule].any():
            self.crowd = CrowdConfusions(problem.sources.worker_share, votes.n_classes)

    def expect(self, h_b: Aggregator) -> _Counts:
        count = partial(_count_block, h_b, self.crowd is not None, self.assumed.counts_silence)
        votes, sizes, log_likelihood = self.problem.votes.total(count, self.log_ratio)
        possible = self.problem.named | self.problem.silence_is_a_vote
        return _Counts(votes * possible, sizes * possible, log_likelihood)

    def with_batches(self, h_b: Aggregator, counts: _Counts) -> Aggregator:
        """h_B, knowing which classes each worker's items tend to have.

        A batch of like items would otherwise pass for a bias of those who got it. The fitted h_B
        does not keep this, since the next batches will differ.
        """
        if not (self.crowd and self.assumed.has_batches):
            return h_b
        usual = counts.votes.sum((0, 1)) + 1
        usual /= usual.sum()
        seen = counts.votes.sum(1) + constants.BATCH_VOTES * len(usual) * usual
        log_ratio = (seen / seen.sum(1, keepdim=True) / usual).log()
        each_vote = ~self.problem.sources.is_rule / self.problem.votes_an_item(h_b.share)
        return replace(h_b, weights=h_b.weights + (log_ratio * each_vote[:, None])[:, None])

    def maximise(self, counts: _Counts, is_first: bool) -> tuple[Aggregator, float]:
        """The next h_B, and the part of its log-likelihood that is the same for every class."""
        problem = self.problem
        votes, sources, k = problem.votes, problem.sources, problem.votes.n_classes
        learned = problem.vote_balance if is_first else counts.class_sizes + 1
        balances = torch.stack([learned, *self.assumed.anchors])
        balance = problem.prior_or(balances.log().mean(0).softmax(0))
        constant = torch.zeros(())
        silence = torch.zeros(k)
        if self.crowd:
            hits = counts.votes.diagonal(dim1=1, dim2=2)
            weights = self.crowd.update(counts.votes).clamp_min_(1e-12).log_()
        else:
            hits = counts.votes
            weights = accuracy_weights(hits.sum(1), votes.per_worker, sources.worker_share, k)
            constant = -(weights.exp() + k - 1).log() @ (votes.per_worker * sources.worker_share)
        if rules := self.rules:
            known_hits = None if is_first else hits[sources.is_rule]
            on_own, on_other, quiet = rules.evidence(known_hits, balance)
            silence = quiet - quiet.max()
            constant += rules.share @ (rules.fired * on_other).sum(1) + quiet.max() * self.n_counted
            lead = on_own - on_other
            weights = weights if self.crowd else weights[:, None].repeat(1, k)
            weights[sources.is_rule] = as_table(lead, k) if self.crowd else lead
        return Aggregator(weights, sources.share, balance, silence), float(constant)


def _count_block(
    h_b: Aggregator, by_class: bool, counts_silence: bool, votes: Votes, log_ratio: Tensor | None
) -> _Counts:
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
    level = h_b.weights.mean(1, keepdim=True) if h_b.weights.ndim == 3 else 0.0
    return replace(h_b, weights=level + scaled(h_b.weights - level, boost))
