"""Fit h_B by gradient, for the objectives that have no closed-form update."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import Aggregator, as_table, scaled, supports_tables
from crowdgain.models.ascent import Report, ascend
from crowdgain.models.classifiers.classifier import FeatureFit
from crowdgain.models.kernels import log_softmax, softmax
from crowdgain.models.objectives.gains import Mig, ProperScore, mean_over
from crowdgain.models.objectives.scoring import ps_scores
from crowdgain.models.problem import ClassProblem

_STEPS = 120
_LEARNING_RATE = 0.08
_BATCH_CELLS = 24_000
_MAX_OWN_CELLS = 2 * 10**6
# These two gains are all but the same for any class balance, so they keep the votes'.
_KEEP_PRIOR = (Mig("pearson"), Mig("tvd"))


def fit_by_gradient(
    problem: ClassProblem,
    objective: Mig | ProperScore,
    start: Aggregator,
    h_a: FeatureFit | None,
    report: Report,
) -> Aggregator:
    """h_B against `h_a`. Without it, MIG's two views are two random halves of the sources."""
    n_items = problem.votes.n_items
    n_classes = problem.votes.n_classes
    n_voted = problem.n_with_votes
    batch_size = max(512, _BATCH_CELLS // n_classes)
    if n_items <= 3 * batch_size:
        batch_size = n_items
    generator = torch.Generator().manual_seed(0)  # a seed would only blur the one best fit
    draw = problem.votes.batches(batch_size, generator)
    weights = _Weights(problem, start, objective)

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        items, votes = next(draw)
        h_b = weights.aggregator()
        in_b = problem.has_votes_among(votes, problem.gold[items]).float()
        log_a = h_b.prior.log().expand(len(items), n_classes)
        if h_a is not None:
            log_a = log_a + h_a.log_ratio[items]
        log_a = log_softmax(log_a)
        if isinstance(objective, ProperScore):
            scores = ps_scores(objective.rule, log_a, votes, h_b.weights, h_b.share)
            gain = mean_over(scores, in_b)
        elif h_a is None:
            is_in_a = problem.sources.random_half(generator)[votes.worker]
            half = replace(h_b, silence=h_b.silence / 2)
            a = softmax(half.evidence(votes.where(is_in_a)) + log_a)
            gain = objective.gain(a, half.forecast(votes.where(~is_in_a)), h_b.prior, in_b, in_b)
        else:
            in_a = h_a.present[items].float()
            gain = objective.gain(log_a.exp(), h_b.forecast(votes), h_b.prior, in_a, in_b)
        return gain, objective.penalty_scale(n_classes) * weights.regulariser() / n_voted

    steps = min(4 * _STEPS, max(_STEPS, n_items // batch_size))
    ascend(list(weights.parameters()), gain_and_cost, steps, _LEARNING_RATE, report)
    with torch.no_grad():
        return weights.aggregator()


class _Weights(nn.Module):
    """A start plus four corrections: to all workers' weight, to each source's, to the crowd's
    confusions and to each worker's."""

    def __init__(self, problem: ClassProblem, start: Aggregator, objective: Mig | ProperScore):
        super().__init__()
        votes = problem.votes
        k = votes.n_classes
        self.is_confusions = isinstance(objective, ProperScore)  # a rule scores P(label | class)
        self.start = _normalised(start) if self.is_confusions else start
        self.learns_prior = problem.prior is None and objective not in _KEEP_PRIOR
        self.is_worker = (~problem.sources.is_rule).float()
        self.possible = problem.named.float()
        self.has_tables = self.is_confusions or supports_tables(votes)
        usage = votes.by_worker + 0.5
        self.log_usage = (usage / usage.sum(1, keepdim=True)).log()[:, :, None]
        self.prior_strength = constants.PRIOR_VOTES + constants.BALANCE_PULL * votes.n_items
        # h_A or another rule may read the same trigger, which the gain rewards without limit.
        n_fired = votes.per_worker * problem.sources.is_rule
        self.l2_skill = constants.L2_SKILL * (1 + constants.L2_RULE_VOTE * n_fired)

        n_own = votes.n_workers if votes.n_workers * k * k <= _MAX_OWN_CELLS else 1
        size = k if self.has_tables else 0
        self.trust = nn.Parameter(torch.zeros(()))
        self.skill = nn.Parameter(torch.zeros(votes.n_workers))
        self.crowd = nn.Parameter(torch.zeros(size, size))
        self.own = nn.Parameter(torch.zeros(n_own, size, size))
        self.log_prior = nn.Parameter(start.prior.log())

    def aggregator(self) -> Aggregator:
        k = len(self.log_prior)
        weights = self.trust * self.is_worker + self.skill
        if self.has_tables:
            confusions = scaled((self.crowd + self.own) * self.possible, self.is_worker)
            weights = as_table(weights, k) + confusions + as_table(self.start.weights, k)
            # Make each a likelihood ratio, so that a worker's mere presence says nothing. Else the
            # gain is earned by learning which workers were given the same batches.
            presence = (weights + self.log_usage).logsumexp(1, keepdim=True)
            weights = weights - scaled(presence, self.is_worker)
        else:
            weights = self.start.weights + scaled(torch.ones_like(self.start.weights), weights)
        prior = self.start.prior
        if self.learns_prior:  # bounded, or one item alone in a class earns K = 1 / p without limit
            prior = 0.75 * self.log_prior.softmax(0) + 0.25 * prior
        h_b = replace(self.start, weights=weights, prior=prior)
        return _normalised(h_b) if self.is_confusions else h_b

    def regulariser(self) -> Tensor:
        return (
            constants.L2_TRUST * self.trust.square()
            + self.l2_skill @ self.skill.square()
            + constants.L2_CROWD * self.crowd.square().sum()
            + constants.L2_OWN * self.own.square().sum()
            - self.prior_strength * self.log_prior.log_softmax(0) @ self.start.prior
        )


def _normalised(h_b: Aggregator) -> Aggregator:
    return replace(h_b, weights=as_table(h_b.weights, len(h_b.prior)).log_softmax(1))
