"""The objectives by name, and the gain that each gives a batch of items."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models.aggregators.aggregator import Aggregator, Blend, with_gold
from crowdgain.models.aggregators.likelihood import Likelihood
from crowdgain.models.kernels import softmax
from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.objectives.mig import mig_gain
from crowdgain.models.objectives.scoring import ScoringRule, brier, lsr_scores, ps_scores, spherical
from crowdgain.models.votes import Votes

_PARTNERS = 16
_FLOOR = 0.03  # the part of a forecast left to the prior, so that 1 / K and log K stay bounded


@dataclass(frozen=True)
class Mig:
    divergence: str

    def gain(self, a: Tensor, b: Tensor, prior: Tensor, in_a: Tensor, in_b: Tensor) -> Tensor:
        """MIG^f as it is trained and logged; see `mig_gain` for the shapes."""
        divergence = DIVERGENCES[self.divergence]
        floor = _FLOOR if self.divergence in ("reverse-kl", "hellinger") else 1e-8
        a = (1 - floor) * a + floor * prior
        return mig_gain(a, b, prior, divergence.stand_in or divergence, in_a, in_b, _PARTNERS)

    def scale(self, n_classes: int) -> float:
        """A factor for the regularisers, which Pearson's gain would drown: it grows like k."""
        return n_classes if self.divergence == "pearson" else 1.0


@dataclass(frozen=True)
class ProperScore:
    rule: ScoringRule

    def gain(self, log_a: Tensor, model: Aggregator, votes: Votes, mask: Tensor) -> Tensor:
        return _mean(ps_scores(self.rule, log_a, votes, model.weights, model.share), mask)


Objective = Mig | Likelihood | ProperScore

OBJECTIVES: dict[str, Objective] = {
    **{f"mig-{name}": Mig(name) for name in DIVERGENCES},
    "lsr": Likelihood(),
    "brier": ProperScore(brier),
    "spherical": ProperScore(spherical),
}


def feature_gain(
    objective: Objective,
    log_a: Tensor,
    blend: Blend,
    votes: Votes,
    gold: Tensor,
    in_a: Tensor,
    in_b: Tensor,
) -> Tensor:
    """The gain of h_A's (..., items, classes) log-forecasts against a fixed h_B."""
    if isinstance(objective, ProperScore):
        gain = objective.gain(log_a, blend.members[0], votes, in_a * in_b)
        known = lsr_scores(log_a, with_gold(torch.zeros(log_a.shape[-2:]), gold))
        return gain + _mean(known, in_a * in_b)
    evidence = with_gold(blend.evidence(votes), gold)
    if isinstance(objective, Mig):
        b = softmax(evidence + blend.prior.log())
        return objective.gain(log_a.exp(), b, blend.prior, in_a, in_b)
    evidence = evidence - lsr_scores(blend.prior.log(), evidence)[:, None]
    return _mean(lsr_scores(log_a, evidence), in_a * in_b)


def _mean(scores: Tensor, mask: Tensor) -> Tensor:
    return (scores * mask).sum(-1) / mask.sum(-1).clamp_min(1)
