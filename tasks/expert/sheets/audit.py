"""Draw items at random for an expert to label. Filled in, the sheet is gold."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.returned import AUDIT_ID, AUDIT_KEY, POOL, PROBABILITY, marked
from crowdgain.tasks.expert.returned.pools import hashes_of, remember_pool
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.sheets import blank_sheet
from crowdgain.tasks.ingest.tables.cells import places
from crowdgain.tasks.notes import Notes


@dataclass(frozen=True)
class Pool:
    """The items that have no gold label."""

    ids: Callable[[], Iterable[pd.Index]]  # of all the items, a piece at a time
    gold: pd.Index

    def _pieces(self) -> Iterator[pd.Index]:
        return (ids[places(ids, self.gold) < 0] for ids in self.ids())

    @cached_property
    def size(self) -> int:
        return sum(map(len, self._pieces()))

    def take(self, rows: NDArray[np.int64]) -> pd.Index:
        found = pd.Series(index=rows, dtype="str")
        start = 0
        for ids in self._pieces():
            is_own = (start <= rows) & (rows < start + len(ids))
            found[is_own] = ids[rows[is_own] - start]
            start += len(ids)
        return pd.Index(found.array)


def audit_sheet(pool: Pool, n: int, seed: int, content: Content, notes: Notes) -> pd.DataFrame:
    """`n` of the ids in `pool`, each as likely as the next.

    They are in random order, so the top of a sheet is a random sample too.
    """
    if n < 1 or seed < 0:
        raise InputError("an audit needs n of 1 or more, and a seed of 0 or more")
    if not pool.size:
        raise InputError("every item already has a gold label, so there is nothing to audit")
    if n > pool.size:
        notes.warn(f"only {pool.size:,} items have no gold label, and the sheet has them all")
    # The pool's size is part of the seed, so that a second round is a fresh draw.
    rows = np.arange(pool.size, dtype=np.min_scalar_type(pool.size))
    np.random.default_rng([seed, pool.size]).shuffle(rows)
    ids = pool.take(rows[:n].astype(np.int64))
    sheet, keys = blank_sheet(ids, content, notes)
    name = remember_pool(hashes_of(pool.ids()), hashes_of([pool.gold]), pool.size)
    sheet[AUDIT_ID] = marked(ids)
    sheet[PROBABILITY] = len(ids) / pool.size
    sheet[POOL] = pool.size
    sheet[AUDIT_KEY] = [f"{key}.{position}.{seed}.{name}" for position, key in enumerate(keys, 1)]
    return sheet
