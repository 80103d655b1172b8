"""Fit h_B by gradient, for the objectives that have no closed-form update."""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor, nn

from crowdgain.models.aggregators.aggregator import (
    Aggregator,
    as_table,
    fits_tables,
    scaled,
    with_gold,
)
from crowdgain.models.aggregators.likelihood import Likelihood, fit_likelihood
from crowdgain.models.ascent import Report, ascend, batches, unreported, with_gradient_of
from crowdgain.models.errors import InputError
from crowdgain.models.objectives import Mig, ProperScore
from crowdgain.models.problem import Problem

_STEPS, _RATE = 120, 0.06
_BATCH_CELLS = 24_000
_MOST_OWN_CELLS = 2 * 10**6
# Pearson's gain would rather give the hard items a class of their own than find the class balance,
# so it takes the balance that the likelihood finds.
_PEARSON = Mig("pearson")


class _Weights(nn.Module):
    """A start plus four corrections, the more detailed the more strongly shrunk to zero."""

    def __init__(self, problem: Problem, start: Aggregator, learns_prior: bool) -> None:
        super().__init__()
        votes, k = problem.votes, problem.votes.n_classes
        self.start, self.learns_prior = start, learns_prior and problem.prior is None
        self.person = (~problem.sources.is_rule).float()
        self.attested = problem.attested
        self.tables = fits_tables(votes)
        detailed = votes.n_workers * k * k <= _MOST_OWN_CELLS
        usage = votes.by_worker + 0.5
        self.usage = (usage / usage.sum(1, keepdim=True)).log()[:, :, None]
        self.trust = nn.Parameter(torch.zeros(()))
        self.skill = nn.Parameter(torch.zeros(votes.n_workers))
        self.crowd = nn.Parameter(torch.zeros(k, k))
        self.habits = nn.Parameter(torch.zeros(votes.n_workers if detailed else 1, k, k))
        self.log_prior = nn.Parameter(start.prior.log())
        # h_A can read a rule's trigger, so the gain alone would trust every rule without limit.
        self.skill_cost = 1 + problem.rules.stubbornness.amax(1) * (1 - self.person) * 0.2

    def aggregator(self) -> Aggregator:
        k = len(self.log_prior)
        weights = self.trust * self.person + self.skill
        if self.tables:
            weights = as_table(weights, k) + scaled(
                (self.crowd + self.habits) * self.attested, self.person
            )
            weights = weights + as_table(self.start.weights, k)
            # Make each a likelihood ratio, so that a person's mere presence says nothing. Else the
            # gain is earned by learning which workers were given the same batches.
            weights = weights - scaled((weights + self.usage).logsumexp(1, True), self.person)
        else:
            weights = weights + self.start.weights
        prior = self.start.prior
        if self.learns_prior:  # bounded, or one item alone in a class earns K = 1 / p without limit
            prior = 0.75 * self.log_prior.softmax(0) + 0.25 * prior
        return replace(self.start, weights=weights, prior=prior)

    def cost(self) -> Tensor:
        skill = self.skill_cost @ self.skill**2 + 0.5 * self.trust**2
        drift = -3 * self.log_prior.log_softmax(0) @ self.attested
        return skill + drift + 15 * (self.crowd**2).sum() + 6 * (self.habits**2).sum()


def fit_weights(
    problem: Problem,
    objective: Mig | ProperScore,
    lift: Tensor | None,
    has_features: Tensor,
    seed: int,
    report: Report,
) -> Aggregator:
    """Fit h_B against `lift`, the log of h_A / p, or without features against other votes."""
    votes, k = problem.votes, problem.votes.n_classes
    start = _start(problem, objective, lift)
    if lift is None and (problem.sources.mostly_rules or int(votes.per_item.max()) < 2):
        return start  # there are no two independent views to compare
    generator = torch.Generator().manual_seed(seed)
    size = max(512, _BATCH_CELLS // k)
    size = votes.n_items if votes.n_items <= 3 * size else size
    draw = batches(votes.n_items, size, generator)
    n = int(problem.has_votes.sum())
    module = _Weights(problem, start, learns_prior=objective != _PEARSON)

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        rows = next(draw)
        batch, gold, model = votes.take(rows), problem.gold[rows], module.aggregator()
        voted, log_prior = problem.has_votes[rows].float(), model.prior.log()
        log_a = log_prior.expand(len(rows), k) if lift is None else log_prior + lift[rows]
        log_a = with_gold(log_a, gold).log_softmax(-1)
        if isinstance(objective, ProperScore):
            return objective.gain(log_a, _normalised(model), batch, voted), module.cost() / n
        # Disjoint groups of sources are two views too; features and gold join the first.
        side = torch.rand(votes.n_workers, generator=generator) < 0.5
        side = side[problem.sources.original][batch.worker]  # copies stay together
        weights = scaled(model.weights, model.share)
        first, second = batch.where(side).add_up(weights), batch.where(~side).add_up(weights)
        a, b = (first + log_a).softmax(-1), (second + model.silence + log_prior).softmax(-1)
        gain = objective.gain(a, b, model.prior, voted, voted)
        if lift is not None:
            in_a = (has_features[rows] | (gold >= 0)).float()
            a = with_gold(start.prior.log() + lift[rows], gold).softmax(-1)
            b = (first + second + model.silence + log_prior).softmax(-1)
            across = objective.gain(a, b, model.prior, in_a, voted)
            gain = with_gradient_of(gain + across / 2, value=across)
        return gain, module.cost() / n

    steps = min(4 * _STEPS, max(_STEPS, votes.n_items // size))
    ascend(list(module.parameters()), gain_and_cost, steps, _RATE, report)
    with torch.no_grad():
        model = module.aggregator()
    if isinstance(objective, ProperScore):
        return _normalised(model)
    return model if lift is not None else in_vote_order(problem, model)


def _start(problem: Problem, objective: Mig | ProperScore, lift: Tensor | None) -> Aggregator:
    if isinstance(objective, Mig) and not problem.sources.mostly_rules:
        usual = torch.where(problem.sources.is_rule, 1.0, 0.6) * problem.start.weights
        prior = problem.start.prior
        if objective == _PEARSON:
            prior = fit_likelihood(problem, Likelihood(), lift, unreported).prior
        return replace(problem.start, weights=usual, prior=prior)
    if isinstance(objective, ProperScore) and not fits_tables(problem.votes):
        raise InputError(
            f"a scoring rule forecasts every label of every worker, and "
            f"{problem.votes.n_workers - 1:,} "
            f"workers x {problem.votes.n_classes:,}² classes are too many: use lsr, mig-kl or auto"
        )
    fitted = fit_likelihood(problem, Likelihood(), lift, unreported)
    return _normalised(fitted) if isinstance(objective, ProperScore) else fitted


def _normalised(model: Aggregator) -> Aggregator:
    return replace(model, weights=as_table(model.weights, len(model.prior)).log_softmax(1))


def in_vote_order(problem: Problem, model: Aggregator) -> Aggregator:
    """Undo a permutation of the classes, which the gain cannot see but the votes' meaning can."""
    if model.weights.ndim == 1 or (problem.gold >= 0).any() or problem.prior is not None:
        return model
    votes = problem.votes.take(problem.votes.sample(20_000))
    said = model.forecast(votes).T @ votes.add_up(problem.voice)
    said = said / said.sum(1, keepdim=True).clamp_min(1e-9)
    if (said.diagonal() >= said.amax(0)).all():
        return model
    from scipy.optimize import linear_sum_assignment

    order = torch.from_numpy(linear_sum_assignment(said.T.numpy(), maximize=True)[1])
    return replace(model, weights=model.weights[:, :, order], prior=model.prior[order])
