"""h_B under an objective that the user named: one fit, on that objective's gain."""

from __future__ import annotations

from torch import Tensor

from crowdgain.models.aggregators.aggregator import Blend
from crowdgain.models.objectives.gains import OBJECTIVES, Mig, Objective, ProperScore
from crowdgain.models.training.stages import Stages
from crowdgain.models.training.weights import mig_start


class Named:
    feature_worth = 1.0

    def __init__(self, stages: Stages) -> None:
        given, self.stages = stages.settings.objective, stages
        self.name = given if isinstance(given, str) else "custom"
        self.objective: Objective = (
            OBJECTIVES[given] if isinstance(given, str) else ProperScore(given)
        )
        self.choices: dict[str, str] = {}
        self.warnings: list[str] = []

    def from_votes(self) -> Blend:
        """h_B where features say nothing."""
        if isinstance(self.objective, Mig):
            self.choices["objective"] = f"{self.name} between two random halves of the sources"
            if self.stages.problem.votes.per_item.max() < 2:
                self.warnings.append(
                    f"{self.name} needs two views of an item to compare, but no item has two votes "
                    f"and no features predict them; the sources' weights were not learned"
                )
            elif self.stages.features is not None:
                self.warnings.append(
                    f"the features do not predict the votes, so {self.name} compared two random "
                    f"halves of the sources with each other, and not features with votes"
                )
        return self._fit("start", None)

    def start(self) -> Blend:
        """The h_B that h_A first trains against."""
        if isinstance(self.objective, Mig):
            return Blend([mig_start(self.stages.problem, finds_copies=False)], [1.0])
        return self.from_votes()

    def without_features(self, start: Blend) -> Blend:
        """h_B once the features have proved useless."""
        return self.from_votes() if isinstance(self.objective, Mig) else start

    def against(self, stage: str, start: Blend, lift: Tensor) -> tuple[Blend, bool]:
        """h_B against `lift`, the log of h_A / p, and whether another round may pay."""
        return self._fit(stage, lift), True

    def finish(self, blend: Blend) -> Blend:
        """The h_B to keep."""
        return blend

    def _fit(self, stage: str, lift: Tensor | None) -> Blend:
        return Blend([self.stages.fit_votes(f"{stage}/{self.name}", self.objective, lift)], [1.0])
