"""The fit for pairs: the posterior of a comparison's margin, and from that of its label."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.fits.correction import Correction, Terms
from crowdgain.models.pairwise.judges import Judges
from crowdgain.models.pairwise.normals import Belief, Evidence
from crowdgain.models.pairwise.ranking import Leaderboard
from crowdgain.models.pairwise.votes import TIE, PairVotes
from crowdgain.models.tensors import Stored, prefixed, unprefixed
from crowdgain.models.votes import Votes

MIN_PROBABILITY = 1e-6
_DOUBT = 1e-3  # no forecast is so sure that gold cannot move it


@dataclass(frozen=True, kw_only=True)
class PairFit(ClassFit):
    """h_A and p are normal distributions of the margin, so log(h_A / p) is a quadratic in it.

    A `log_ratio` here is the two columns of that `Evidence`.
    """

    h_b: Judges | None = None  # type: ignore[assignment]
    spread: float  # p's standard deviation
    tie_margin: float  # a smaller one is a tie
    names: list[str]  # of the contestants
    ranking: Leaderboard

    @staticmethod
    def tie_margin_of(spread: float, prior: Tensor) -> float:
        """The one under which as many comparisons are ties as the prior says."""
        return spread * float(torch.special.ndtri((1 + prior[TIE].double()) / 2))

    def log_ratio(self, margins: Belief) -> Tensor:
        precision = 1 / margins.variance
        return torch.stack([margins.mean * precision, precision - self.spread**-2], 1)

    def uncorrected(self, votes: Votes | None, log_ratio: Tensor | None) -> Tensor:
        if votes is not None and self.h_b is None:
            return votes.shares()
        if log_ratio is None:
            assert votes is not None
            log_ratio = torch.zeros(votes.n_items, 2)
        prior = Belief(torch.zeros(()), torch.tensor(self.spread**2))
        margins = prior.given(Evidence(*log_ratio.double().T))
        if self.h_b and isinstance(votes, PairVotes) and len(votes):
            margins = self.h_b.posterior(votes, margins)
        sides = torch.stack([margins.mean, -margins.mean], 1) - self.tie_margin
        wins = torch.special.ndtr(sides / margins.variance.sqrt()[:, None])
        forecast = torch.cat([wins, 1 - wins.sum(1, keepdim=True)], 1).clamp_min(MIN_PROBABILITY)
        return (forecast / forecast.sum(1, keepdim=True)).float()

    def by_class(self, log_ratio: Tensor) -> Tensor:
        return (self.uncorrected(None, log_ratio) / self.prior).log()

    def correction(
        self, view: str, terms: Terms, gold: Tensor, weights: Tensor, trust: float
    ) -> Correction:
        """The sides were drawn at random, so a lean toward one is chance or the expert's own."""
        found = super().correction(view, terms, gold, weights, trust)
        sides, tie = found.offsets.split(TIE)
        return replace(found, offsets=torch.cat([sides.mean().expand(TIE), tie]))

    def terms(
        self, votes: Votes | None, log_ratio: Tensor | None, components: Tensor | None
    ) -> Terms:
        """The second is what h_A adds to the first."""
        posterior = self.uncorrected(votes, log_ratio)
        without = (
            self.prior.expand_as(posterior) if votes is None else self.uncorrected(votes, None)
        )
        whole, first = ((each + _DOUBT).log() for each in (posterior, without))
        return Terms(torch.stack([first, whole - first], -1), votes)

    def stored(self) -> Stored:
        description = {
            "spread": self.spread,
            "tie_margin": self.tie_margin,
            "contestants": self.names,
        }
        tensors = prefixed("ranking/", vars(self.ranking)) | {"prior": self.prior}
        tensors |= prefixed("judges/", self.h_b.tensors() if self.h_b else {})
        return ClassFit.stored(replace(self, h_b=None)).plus(Stored(description, tensors))

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        description, tensors = stored
        judges = unprefixed("judges/", tensors)
        return cls(
            h_b=Judges.restored(judges) if judges else None,
            prior=tensors["prior"],
            corrections=cls.restored_corrections(stored),
            spread=description["spread"],
            tie_margin=description["tie_margin"],
            names=description["contestants"],
            ranking=Leaderboard(**unprefixed("ranking/", tensors)),
        )
