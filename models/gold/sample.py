"""An audit's items. Each was drawn with a known probability from a known pool, and speaks for that
pool only."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of
from crowdgain.models.intervals import inclusion_probability


class Draw(NamedTuple):
    """One round of an audit, down to its last answer."""

    answered: Tensor  # the numbers of those items
    lift: Tensor  # the probability of each, as a multiple of the average one
    skipped_lift: Tensor  # the same for the rows that got no answer
    probability: float  # that an average item of the pool was among the answered or the skipped
    pool: Tensor | None  # a mask of the job's items; None if it has them all

    def covers(self, items: Tensor) -> Tensor:
        return torch.ones(len(items), dtype=torch.bool) if self.pool is None else self.pool[items]

    def take(self, items: Tensor) -> Self:
        """For a job of these items only."""
        pool = None if self.pool is None else self.pool[items]
        kept = rows_of(torch.isin(items, self.answered))
        rising, order = self.answered.sort()
        lift = self.lift[order[torch.searchsorted(rising, items[kept])]]
        return self._replace(answered=kept, lift=lift, pool=pool)


@dataclass(frozen=True)
class Sample:
    """All the rounds together. Their pools differ if items arrived between them."""

    draws: list[Draw]

    @cached_property
    def items(self) -> Tensor:
        """The answered ones, in rising order."""
        nothing = torch.zeros(0, dtype=torch.int64)
        return torch.cat([nothing, *(draw.answered for draw in self.draws)]).unique()

    @cached_property
    def pool(self) -> Tensor | None:
        """A mask of the items that some round could have drawn; None if that is all of them."""
        pools = [draw.pool for draw in self.draws if draw.pool is not None]
        if not pools or len(pools) < len(self.draws):
            return None
        return torch.stack(pools).any(0)

    @cached_property
    def weights(self) -> Tensor:
        """How many of the items that were not drawn each one stands for."""
        return (1 / self._probability - 1).clamp_min(1e-6).float()

    @cached_property
    def training_weights(self) -> Tensor:
        """They even out the pools, and add up to the sample's effective size.

        They do not undo the lift. An item was drawn by what the correction reads of it and not by
        its label, so the doubtful ones may count in full.
        """
        inverse = 1 / inclusion_probability(1.0, self._rates(self.items))
        return (inverse * inverse.sum() / inverse.square().sum()).float()

    @cached_property
    def skipped(self) -> float:
        """The share of the pool that the skipped rows stand for."""
        unknown = 0.0
        for draw in self.draws:
            rates = [
                rate.mean().nan_to_num(draw.probability) for rate in self._rates(draw.answered)
            ]
            unknown += float((1 / inclusion_probability(draw.skipped_lift, rates)).sum())
        return unknown / (unknown + float((1 / self._probability).sum()))

    @property
    def trust(self) -> float:
        """People skip the hard rows, so what the others teach is believed only this far."""
        return max(0.0, 1 - self.skipped / constants.MAX_SKIPPED) ** 2

    @cached_property
    def _probability(self) -> Tensor:
        lift = torch.ones(len(self.items), dtype=torch.float64)
        for draw in self.draws:
            lift[torch.searchsorted(self.items, draw.answered)] = draw.lift
        return torch.as_tensor(inclusion_probability(lift, self._rates(self.items)))

    def _rates(self, items: Tensor) -> list[Tensor]:
        return [draw.probability * draw.covers(items).double() for draw in self.draws]
