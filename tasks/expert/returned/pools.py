"""Which of a job's items an audit was drawn from.

A sheet has no room for their ids, so it carries the sum of their hashes, and the hashes themselves
are kept in crowdgain's home folder. Without those, the sum still finds a pool that is in one piece.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.config.environment import home

Hashes = NDArray[np.uint64]
_FORMAT_VERSION = 1


def hashes_of(pieces: Iterable[pd.Index]) -> Hashes:
    return np.concatenate(
        [pd.util.hash_array(ids.to_numpy(object), categorize=False) for ids in pieces]
    )


def remember_pool(hashes: Hashes, gold: Hashes, size: int) -> str:
    """Of all of a job's items, and of those that had gold and were left out. Returns its name."""
    name = f"{int(hashes.sum()):016x}"
    path = _path_of(name, size)
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    with suppress(OSError):  # `find_pool` then tries without it
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            np.savez(draft, version=_FORMAT_VERSION, items=hashes, gold=gold)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    return name


def find_pool(name: str, size: int, hashes: Hashes, gold: Hashes) -> NDArray[np.bool_] | None:
    """A mask of the items with these `hashes` that an audit speaks for, if that can be told.

    An item that was left out for having gold is among them only as long as it has gold.
    """
    with suppress(OSError), np.load(_path_of(name, size)) as kept:
        return np.isin(hashes, kept["items"]) & ~np.isin(hashes, np.setdiff1d(kept["gold"], gold))
    sums = np.append(np.uint64(0), hashes.cumsum())
    wanted_ends = sums + np.uint64(int(name, 16))
    starts = np.flatnonzero(np.isin(wanted_ends, sums))
    if not len(starts):
        return None
    stop = np.flatnonzero(sums == wanted_ends[starts[0]])[0]
    pool = np.zeros(len(hashes), bool)
    pool[starts[0] : stop] = True
    return pool


def pool_by_size(
    size: int, drawn: NDArray[np.int64], n_items: int, n_other_gold: int
) -> NDArray[np.bool_] | None:
    """For a sheet that has no name of its pool. `drawn` are the places of its items.

    If all of a random sample lies among the first items, then so did its pool.
    """
    ends = [n_items] if n_items <= size + n_other_gold else [size, size + n_other_gold]
    return next((np.arange(n_items) < end for end in ends if drawn.max() < end), None)


def _path_of(name: str, size: int) -> Path:
    return home() / "pools" / f"{name}-{size}.npz"
