"""Which of a job's items an audit was drawn from.

A sheet has no room for their ids, so it carries the sum of their hashes, and the hashes themselves
are kept in crowdgain's home folder. Without those, the sum still finds a pool that is in one piece.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.config.environment import home
from crowdgain.tasks.drafts import drafted
from crowdgain.tasks.ingest.votes.blocks import Ids, locate, pieces_of_ids

Hashes = NDArray[np.uint64]
_FORMAT_VERSION = 2


def hashes_of(pieces: Iterable[pd.Index]) -> Hashes:
    return np.concatenate(
        [pd.util.hash_array(ids.to_numpy(object), categorize=False) for ids in pieces]
    )


def remember_pool(hashes: Hashes, gold: Hashes, size: int) -> str:
    """Of all of a job's items, and of those that had gold and were left out. Returns its name."""
    name = _name_of(hashes)
    with suppress(OSError):  # `Pools.find` then tries without them
        if not _path_of(name).exists():  # the rounds of one job share it
            _save(hashes, _path_of(name))
        _save(gold, _path_of(f"{name}-{size}"))
    return name


@dataclass(frozen=True)
class Pools:
    """Finds earlier pools among a job's present items. Each is a mask of the `ids`."""

    ids: Ids

    @cached_property
    def hashes(self) -> Hashes:
        return hashes_of(pieces_of_ids(self.ids))

    def find(self, name: str, size: int, gold: pd.Index) -> NDArray[np.bool_] | None:
        """An item that was left out for having gold is in it only as long as it has gold."""
        hashes = self.hashes
        with suppress(OSError, KeyError):
            left_out = np.setdiff1d(_load(f"{name}-{size}"), hashes_of([gold]))
            is_free = ~np.isin(hashes, left_out)
            return is_free if name == _name_of(hashes) else is_free & np.isin(hashes, _load(name))
        sums = np.append(np.uint64(0), hashes.cumsum())
        wanted_ends = sums + np.uint64(int(name, 16))
        starts = np.flatnonzero(np.isin(wanted_ends, sums))
        if not len(starts):
            return None
        stop = np.flatnonzero(sums == wanted_ends[starts[0]])[0]
        pool = np.zeros(len(hashes), bool)
        pool[starts[0] : stop] = True
        return pool

    def by_size(self, size: int, answered: pd.Index, gold: pd.Index) -> NDArray[np.bool_] | None:
        """For a sheet that has no name of its pool.

        If all of a random sample lies among the first items, then so did its pool.
        """
        n_items = len(self.ids)
        with_gold = size + len(gold) - len(answered)
        ends = [n_items] if n_items <= with_gold else [size, with_gold]
        last = locate(answered, self.ids).max(initial=0)
        return next((np.arange(n_items) < end for end in ends if last < end), None)


def _name_of(hashes: Hashes) -> str:
    return f"{int(hashes.sum()):016x}"


def _path_of(name: str) -> Path:
    return home() / "pools" / f"{name}.npz"


def _save(hashes: Hashes, path: Path) -> None:
    with drafted(path) as draft:
        np.savez(draft, version=_FORMAT_VERSION, hashes=hashes)


def _load(name: str) -> Hashes:
    with np.load(_path_of(name)) as kept:
        return np.asarray(kept["hashes"])
