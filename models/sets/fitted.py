"""The result of training on sets, and the labels that it gives."""

from __future__ import annotations

from dataclasses import dataclass, field

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.aggregators.aggregator import discount
from crowdgain.models.sets.ballots import Ballots
from crowdgain.models.sets.ticking import Ticking


@dataclass(frozen=True)
class SetFit:
    """Has the public methods of `Fit`. Its dictionaries are by `votes`, `features` and `both`."""

    prior: Tensor  # the share of the items that each class applies to
    ticking: Ticking | None = None  # None for majority vote
    trusted: bool = False  # whether the features have a say beside votes
    # What each class says of the others: a row for each, and a last row of offsets.
    links: dict[str, Tensor] = field(default_factory=dict)
    # From gold labels: factors for the votes' and the features' log-odds, then offsets by class.
    corrections: dict[str, Tensor] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def from_features(self, lift: Tensor) -> Tensor:
        return self._corrected("features", self.terms(None, lift)).sigmoid()

    def posterior(
        self, votes: Ballots, lift: Tensor | None = None, gold: Tensor | None = None
    ) -> Tensor:
        if self.ticking is None:
            result = torch.where(votes.per_item[:, None] > 0, votes.shares(), self.prior)
        else:
            terms = self.terms(votes, lift)
            result = self._corrected("votes" if lift is None else "both", terms).sigmoid()
        return result if gold is None else torch.where(gold < 0, result, gold)

    def terms(self, votes: Ballots | None, lift: Tensor | None) -> tuple[Tensor, Tensor]:
        """The log-odds from the base, the votes and the links; and what the features add."""
        assert self.ticking is not None
        base = self.ticking.base
        if votes is None:
            assert lift is not None
            return base.expand_as(lift), lift
        evidence, voted = self.ticking.evidence(votes), (votes.per_item > 0)[:, None]
        heard = lift is not None and self.trusted
        own = torch.zeros_like(evidence) if lift is None else lift * (~voted | heard)
        links = self.links["both" if heard else "votes"]
        linked = constants.LINK_WORTH * linked_odds(links, base, base + own + evidence) * voted
        worth = discount(votes.per_item, torch.tensor(constants.TICK_OVERLAP))[:, None]
        fade = 1 - constants.RARITY_FADE * (1 - worth)
        return fade * (base + linked) + worth * evidence, fade * own

    def _corrected(self, name: str, terms: tuple[Tensor, Tensor]) -> Tensor:
        found = self.corrections.get(name)
        return terms[0] + terms[1] if found is None else corrected(found, terms)


def linked_odds(links: Tensor, base: Tensor, alone: Tensor) -> Tensor:
    """What the other classes add to each one's log-odds, given the log-odds of each `alone`."""
    others = links[:-1] * (1 - torch.eye(len(base)))
    return (alone.sigmoid() - base.sigmoid()) @ others + links[-1]


def corrected(correction: Tensor, terms: tuple[Tensor, Tensor]) -> Tensor:
    return correction[0] * terms[0] + correction[1] * terms[1] + correction[2:]


def chosen_and_confidence(posterior: Tensor) -> tuple[Tensor, Tensor]:
    """A mask of the classes that are likelier than not, and the chance that all are right."""
    return posterior > 0.5, posterior.maximum(1 - posterior).prod(1)
