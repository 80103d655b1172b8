"""Maximise LSR-gain over h_B by EM, whose updates have a closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, fits_tables, with_gold
from crowdgain.models.aggregators.confusions import (
    accuracy_weights,
    best_shrinkage,
    confusions,
    vote_score,
)
from crowdgain.models.ascent import Report
from crowdgain.models.problem import Problem

_MOST_STEPS = 25
_SETTLED = 2e-5  # gain an item
_SHRINKAGE_STEPS = (0, 2, 6)  # when the shrinkage is chosen afresh


@dataclass(frozen=True)
class Likelihood:
    """One family of confusion matrices, and where its class balance comes from."""

    matrices: bool = True  # or one accuracy a worker
    balance: Literal["learned", "uniform", "votes"] = "learned"


def fit_likelihood(
    problem: Problem, family: Likelihood, lift: Tensor | None, report: Report
) -> Aggregator:
    """Fit h_B given `lift`, the log of h_A / p for each item, or from the votes alone."""
    votes, sources, k = problem.votes, problem.sources, problem.votes.n_classes
    matrices = (
        family.matrices
        and fits_tables(votes)
        and not (sources.is_rule & votes.one_class)[:-1].all()
    )
    # How often rules fire says more about their authors than about the class balance.
    known = problem.prior is not None or sources.mostly_rules
    model, last, shrinkage = problem.start, -torch.inf, 0.0
    if family.balance == "uniform" and not known:
        even = (5 * problem.vote_balance).clamp_max(1 / k)  # but a rare class stays rare
        model = replace(model, prior=even / even.sum())
    for step in range(_MOST_STEPS):
        counts, sizes, gain = _expect(problem, model, lift, matrices)
        if step:  # the start's weights are not normalised, so its gain is on another scale
            report(step, _MOST_STEPS, gain)
            if abs(gain - last) < _SETTLED:
                break
            last = gain
        balance = (sizes + 1) / (sizes.sum() + k)
        if matrices and step in _SHRINKAGE_STEPS:
            shrinkage = best_shrinkage(problem, model, counts, lift)[0]
        model = replace(model, weights=_maximise(problem, counts, balance, shrinkage))
        if family.balance == "learned" and not known:
            model = replace(model, prior=balance)
    return model


def _expect(
    problem: Problem, model: Aggregator, lift: Tensor | None, matrices: bool
) -> tuple[Tensor, Tensor, float]:
    """Expected counts for each worker, expected class sizes, and the LSR-gain."""
    counts, sizes, gain = torch.zeros(()), torch.zeros(()), 0.0
    for span, block in problem.votes.blocks:
        logits = model.evidence(block) + model.prior.log()
        logits = with_gold(logits if lift is None else logits + lift[span], problem.gold[span])
        # Classes first: torch's softmax is several times as fast along a long contiguous axis.
        logits = logits.T.contiguous()
        posterior = logits.softmax(0)
        voted = problem.has_votes[span].float()
        gain += float((logits.amax(0) - posterior.amax(0).log()) @ voted)
        sizes = sizes + posterior @ voted
        posterior = posterior.T.contiguous()
        counts = counts + (block.tally(posterior) if matrices else block.hits(posterior))
    if not matrices and model.weights.ndim == 1:  # normalise the implied confusion matrices
        normaliser = (model.weights.exp() + problem.votes.n_classes - 1).log()
        gain -= float((normaliser * model.share) @ problem.votes.by_worker.sum(1))
    counts = counts * problem.attested if matrices else counts
    return counts, sizes * problem.attested, gain / int(problem.has_votes.sum())


def _maximise(problem: Problem, counts: Tensor, balance: Tensor, shrinkage: float) -> Tensor:
    votes, is_rule, voice = problem.votes, problem.sources.is_rule, problem.voice
    balance = problem.vote_balance if problem.sources.mostly_rules else balance
    if counts.ndim == 1:
        weights = accuracy_weights(counts, votes.by_worker.sum(1), voice, votes.n_classes)
        if is_rule.any():
            fixed = problem.silence_speaks
            rules = problem.start.weights if fixed else problem.rules.weight(counts, balance)
            weights[is_rule] = rules[is_rule]
        return weights
    weights = confusions(counts, voice, shrinkage).log()
    if is_rule.any():
        rules = problem.rules.weights(counts.diagonal(dim1=1, dim2=2), balance)
        weights[is_rule] = rules[is_rule].diag_embed().log_softmax(2)
    return weights


def matrix_advantage(problem: Problem, matrices: Aggregator, accuracies: Aggregator) -> float:
    """How much better confusion matrices forecast a held-out vote than one accuracy a worker."""
    counts, sizes, _ = _expect(problem, matrices, None, matrices=True)
    matrices = replace(matrices, prior=(sizes + 1) / (sizes + 1).sum())
    return best_shrinkage(problem, matrices, counts, None)[1] - vote_score(problem, accuracies)
