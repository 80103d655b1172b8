"""Move h_A and h_B together from the likeliest pair of them to the top of another gain."""

from dataclasses import replace

import torch
from torch import Tensor

from crowdgain.models.ascent import Report, ascend
from crowdgain.models.objectives.gains import Mig, ProperScore, mean_over
from crowdgain.models.pairwise.judges import Judges
from crowdgain.models.pairwise.normals import Belief
from crowdgain.models.pairwise.training import PairModels
from crowdgain.models.pairwise.votes import PairVotes

_N_LEVELS = 9  # of the margin, each as likely as the next; they are MIG's classes
_BATCH = 4096
_STEPS = 100
_LEARNING_RATE = 0.02


def train_by_gain(
    start: PairModels, objective: Mig | ProperScore, steps: int | None, report: Report
) -> PairModels:
    """The priors stay those that the likelihood learned."""
    scores, judges = start.scores, start.judges
    components = scores.components.float()
    firsts = scores.own, scores.weights, judges.care.values, judges.side_bias.values
    parameters = [each.float().clone().requires_grad_() for each in firsts]
    own, weights, care, side_bias = parameters
    spread = start.margins.spread
    variance = start.margins.variance
    draw = start.votes.batches(_BATCH, torch.Generator().manual_seed(0))

    def h_b() -> Judges:
        cares = care.where(start.fixed_care.isnan(), start.fixed_care)
        return replace(
            judges,
            care=judges.care._replace(values=cares),
            side_bias=judges.side_bias._replace(values=side_bias),
        )

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        items, votes = next(draw)
        assert isinstance(votes, PairVotes)
        differences = scores.contest.take(items).differences(own + components @ weights)
        margins = Belief(differences, variance[items])
        if isinstance(objective, Mig):
            gain = _information(objective, margins, h_b(), votes, spread)
        else:
            gain = _proper_score(objective, margins, h_b(), votes)
        squares = (
            own @ own / scores.own_variance
            + weights @ weights / scores.weight_variance
            + (care - 1).square().sum() / judges.care.variance
            + (side_bias - judges.side_bias.values[-1]).square().sum() / judges.side_bias.variance
        )
        return gain, squares / 2 / start.votes.n_voted

    ascend(parameters, gain_and_cost, steps or _STEPS, _LEARNING_RATE, report)
    own, weights, care, side_bias = (each.requires_grad_(False) for each in parameters)
    values = (own + components @ weights).double()
    moved = scores.contest.differences(values - scores.values)
    return replace(
        start,
        judges=h_b(),
        scores=replace(scores, values=values, weights=weights.double()),
        held_out=start.held_out._replace(mean=start.held_out.mean + moved),
    )


def _information(
    objective: Mig, margins: Belief, h_b: Judges, votes: PairVotes, spread: float
) -> Tensor:
    prior = torch.full((_N_LEVELS,), 1 / _N_LEVELS)
    levels = spread * torch.special.ndtri(prior.cumsum(0) - prior / 2)
    variance = margins.variance + levels.diff().min().square()  # no surer than the levels are fine
    misfit = (levels - margins.mean[:, None]).square() / variance[:, None]
    a = ((levels / spread).square() / 2 - misfit / 2).softmax(1)
    at_levels = Belief(levels[:, None], torch.zeros(()))
    forecasts = h_b.forecast(votes.worker, votes.side, at_levels).probabilities()
    likelihood = votes.log_likelihood(forecasts).T
    likelihood = likelihood * votes.opinions(h_b.original).weight[:, None]
    b = torch.zeros_like(a).index_add(0, votes.item, likelihood).softmax(1)
    has_votes = (votes.per_item > 0).float()
    return objective.gain(a, b, prior, has_votes, has_votes)


def _proper_score(objective: ProperScore, margins: Belief, h_b: Judges, votes: PairVotes) -> Tensor:
    forecasts = h_b.forecast(votes.worker, votes.side, margins.take(votes.item)).probabilities()
    earned = objective.rule(forecasts.T).gather(1, votes.label[:, None])[:, 0]
    earned = earned * votes.opinions(h_b.original).weight
    by_item = torch.zeros(votes.n_items).index_add(0, votes.item, earned)
    return mean_over(by_item, (votes.per_item > 0).float())
