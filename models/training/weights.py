"""Fit h_B by gradient, for the objectives that have no closed-form update."""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor, nn

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import (
    Aggregator,
    as_table,
    fits_tables,
    scaled,
)
from crowdgain.models.aggregators.likelihood import Likelihood, LikelihoodFit
from crowdgain.models.aggregators.raters import Raters
from crowdgain.models.ascent import Report, ascend, unreported
from crowdgain.models.errors import InputError
from crowdgain.models.kernels import log_softmax, softmax
from crowdgain.models.objectives.gains import Mig, ProperScore
from crowdgain.models.problem import Problem

_STEPS, _RATE = 120, 0.08
_BATCH_CELLS = 24_000
_MOST_OWN_CELLS = 2 * 10**6
# These two gains are all but the same for any class balance, so they keep the votes'.
_KEEP_PRIOR = (Mig("pearson"), Mig("tvd"))


class _Weights(nn.Module):
    """A start plus four corrections: to all workers' weight, to each source's, to the crowd's
    confusions and to each worker's."""

    def __init__(self, problem: Problem, objective: Mig | ProperScore, lift: Tensor | None) -> None:
        super().__init__()
        votes, k = problem.votes, problem.votes.n_classes
        self.start = _start(problem, objective, lift)
        self.learns_prior = problem.prior is None and objective not in _KEEP_PRIOR
        self.is_worker = (~problem.sources.is_rule).float()
        self.possible, self.tables = problem.possible, fits_tables(votes)
        detailed = votes.n_workers * k * k <= _MOST_OWN_CELLS
        usage = votes.by_worker + 0.5
        self.usage = (usage / usage.sum(1, keepdim=True)).log()[:, :, None]
        self.trust = nn.Parameter(torch.zeros(()))
        self.skill = nn.Parameter(torch.zeros(votes.n_workers))
        self.crowd = nn.Parameter(torch.zeros(k, k))
        self.own = nn.Parameter(torch.zeros(votes.n_workers if detailed else 1, k, k))
        self.log_prior = nn.Parameter(self.start.prior.log())
        self.prior_strength = constants.PRIOR_VOTES + constants.BALANCE_PULL * votes.n_items
        # h_A or another rule may read the same trigger, which the gain rewards without limit.
        fired = votes.by_worker.sum(1) * problem.sources.is_rule
        self.l2_skill = constants.L2_SKILL * (1 + constants.L2_RULE_VOTE * fired)

    def aggregator(self) -> Aggregator:
        k = len(self.log_prior)
        weights = self.trust * self.is_worker + self.skill
        if self.tables:
            confusions = scaled((self.crowd + self.own) * self.possible, self.is_worker)
            weights = as_table(weights, k) + confusions + as_table(self.start.weights, k)
            # Make each a likelihood ratio, so that a worker's mere presence says nothing. Else the
            # gain is earned by learning which workers were given the same batches.
            weights = weights - scaled((weights + self.usage).logsumexp(1, True), self.is_worker)
        else:
            weights = weights + self.start.weights
        prior = self.start.prior
        if self.learns_prior:  # bounded, or one item alone in a class earns K = 1 / p without limit
            prior = 0.75 * self.log_prior.softmax(0) + 0.25 * prior
        return replace(self.start, weights=weights, prior=prior)

    def regulariser(self) -> Tensor:
        return (
            constants.L2_TRUST * self.trust.square()
            + self.l2_skill @ self.skill.square()
            + constants.L2_CROWD * self.crowd.square().sum()
            + constants.L2_OWN * self.own.square().sum()
            - self.prior_strength * self.log_prior.log_softmax(0) @ self.start.prior
        )


def mig_start(problem: Problem, finds_copies: bool) -> Aggregator:
    """Where MIG starts h_B, and what its regulariser pulls toward: every source alike. Features
    expose copies by themselves; two halves of the sources do not."""
    if problem.has_raters:
        return Raters.fit(problem).aggregator()
    if problem.sources.mostly_rules:
        family = Likelihood(balance=constants.BALANCES["all-rules"])
        return LikelihoodFit(problem, family, None, unreported).model
    start = problem.majority
    share = start.share if finds_copies else torch.ones_like(start.share)
    weights = start.weights * (constants.START_VOTES / problem.votes_an_item(share)).clamp_max(1)
    prior = problem.vote_balance if problem.prior is None else problem.prior
    return replace(start, weights=weights, share=share, prior=prior)


def _start(problem: Problem, objective: Mig | ProperScore, lift: Tensor | None) -> Aggregator:
    if isinstance(objective, Mig):
        return mig_start(problem, finds_copies=lift is None)
    if not fits_tables(problem.votes):
        raise InputError(
            f"a scoring rule forecasts every label of every worker, and "
            f"{problem.votes.n_workers - 1:,} workers x {problem.votes.n_classes:,}² classes "
            f"are too many: use lsr, mig-kl or auto"
        )
    if problem.has_raters:
        return _normalised(Raters.fit(problem, lift).aggregator())
    return _normalised(LikelihoodFit(problem, Likelihood(), lift, unreported).model)


def fit_weights(
    problem: Problem,
    objective: Mig | ProperScore,
    lift: Tensor | None,
    has_features: Tensor,
    seed: int,
    report: Report,
) -> Aggregator:
    """Fit h_B against `lift`, the log of h_A / p. Without it, MIG's two views are two random
    halves of the sources."""
    votes, k = problem.votes, problem.votes.n_classes
    generator = torch.Generator().manual_seed(seed)
    size = max(512, _BATCH_CELLS // k)
    size = votes.n_items if votes.n_items <= 3 * size else size
    draw, n = votes.batches(size, generator), int(problem.has_votes.sum())
    module = _Weights(problem, objective, lift)

    def gain_and_regulariser() -> tuple[Tensor, Tensor]:
        rows, batch = next(draw)
        model = module.aggregator()
        voted, log_prior = problem.has_votes[rows].float(), model.prior.log()
        log_a = log_prior.expand(len(rows), k)
        if lift is not None:
            log_a = log_a + lift[rows]
        log_a = log_softmax(log_a)
        if isinstance(objective, ProperScore):
            return objective.gain(log_a, _normalised(model), batch, voted), module.regulariser() / n
        if lift is None:
            side = torch.rand(votes.n_workers, generator=generator) < 0.5
            side = side[problem.sources.original][batch.worker]  # copies stay together
            half = replace(model, silence=model.silence / 2)
            a, in_a = softmax(half.evidence(batch.where(side)) + log_a), voted
            b = half.forecast(batch.where(~side))
        else:
            a, in_a = log_a.exp(), has_features[rows].float()
            b = model.forecast(batch)
        gain = objective.gain(a, b, model.prior, in_a, voted)
        return gain, objective.scale(k) * module.regulariser() / n

    steps = min(4 * _STEPS, max(_STEPS, votes.n_items // size))
    ascend(list(module.parameters()), gain_and_regulariser, steps, _RATE, report)
    with torch.no_grad():
        model = module.aggregator()
    return _normalised(model) if isinstance(objective, ProperScore) else model


def _normalised(model: Aggregator) -> Aggregator:
    return replace(model, weights=as_table(model.weights, len(model.prior)).log_softmax(1))
