"""The objectives by name."""

from dataclasses import dataclass

from torch import Tensor

from crowdgain.models.objectives.divergences import DIVERGENCES
from crowdgain.models.objectives.mig import mig_gain
from crowdgain.models.objectives.scoring import ScoringRule, brier, spherical

_PARTNERS = 16
_FLOOR = 0.03  # the part of a forecast left to the prior, so that 1 / K and log K stay bounded


class Objective:
    def penalty_scale(self, n_classes: int) -> float:
        """A factor for the regularisers, so that the gain does not drown them."""
        return 1.0


@dataclass(frozen=True)
class Mig(Objective):
    divergence: str

    def gain(self, a: Tensor, b: Tensor, prior: Tensor, in_a: Tensor, in_b: Tensor) -> Tensor:
        """MIG^f as it is trained and logged; see `mig_gain` for the shapes."""
        divergence = DIVERGENCES[self.divergence]
        floor = _FLOOR if self.divergence in ("reverse-kl", "hellinger") else 1e-8
        a = (1 - floor) * a + floor * prior
        return mig_gain(a, b, prior, divergence.stand_in or divergence, in_a, in_b, _PARTNERS)

    def penalty_scale(self, n_classes: int) -> float:
        return n_classes if self.divergence == "pearson" else 1.0  # its gain grows with them


class Lsr(Objective):
    """LSR-gain, which is the log-likelihood of the votes given the features."""


@dataclass(frozen=True)
class ProperScore(Objective):
    """PS-gain: the same with another proper scoring rule in place of the logarithm."""

    rule: ScoringRule


OBJECTIVES: dict[str, Objective] = {
    **{f"mig-{name}": Mig(name) for name in DIVERGENCES},
    "lsr": Lsr(),
    "brier": ProperScore(brier),
    "spherical": ProperScore(spherical),
}


def objective_of(given: str | ScoringRule) -> Objective:
    return OBJECTIVES[given] if isinstance(given, str) else ProperScore(given)


def mean_over(scores: Tensor, mask: Tensor) -> Tensor:
    """Of (..., n_items) scores, over the items in a mask of 0 and 1."""
    return (scores * mask).sum(-1) / mask.sum(-1).clamp_min(1)
