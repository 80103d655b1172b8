"""An audit's items. Each was drawn with a known probability from a known pool, and speaks for that
pool only."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of


class Draw(NamedTuple):
    """One round of an audit, down to its last answer."""

    answered: Tensor  # the numbers of those items
    n_skipped: int
    probability: float  # that an item of the pool was among the answered or the skipped
    pool: Tensor | None  # a mask of the job's items; None if it has them all

    def covers(self, items: Tensor) -> Tensor:
        return torch.ones(len(items), dtype=torch.bool) if self.pool is None else self.pool[items]

    def take(self, items: Tensor) -> Self:
        """For a job of these items only."""
        pool = None if self.pool is None else self.pool[items]
        return self._replace(answered=rows_of(torch.isin(items, self.answered)), pool=pool)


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
        """Each item's inverse probability, scaled to add up to the sample's effective size."""
        inverse = self._inverse_probability(self.items)
        return (inverse * inverse.sum() / inverse.square().sum()).float()

    @cached_property
    def skipped(self) -> float:
        """The share of the pool that the skipped rows stand for."""
        unknown = sum(
            draw.n_skipped * float(self._inverse_probability(draw.answered).mean())
            for draw in self.draws
        )
        return unknown / (unknown + float(self._inverse_probability(self.items).sum()))

    @property
    def trust(self) -> float:
        """People skip the hard rows, so what the others teach is believed only this far."""
        return max(0.0, 1 - self.skipped / constants.MAX_SKIPPED) ** 2

    def _inverse_probability(self, items: Tensor) -> Tensor:
        missed = [1 - draw.probability * draw.covers(items).double() for draw in self.draws]
        return 1 / (1 - torch.stack(missed).prod(0))
