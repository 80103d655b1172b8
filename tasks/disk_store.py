"""A `Store` on this machine's disk."""

import os
import pickle
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from tempfile import TemporaryFile
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crowdgain.models.store import Held
from crowdgain.models.threads import in_threads
from crowdgain.tasks.config.environment import scratch

R = TypeVar("R")


class DiskStore:
    least_votes = 4_000_000

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Held]:
        file = _File()
        return list(self.fetch(lambda *call: file.add(function(*call)), *arguments))

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        return in_threads(lambda *call: function(*map(_loaded, call)), *arguments)

    def shuffle(self, frames: Sequence[Held], n_blocks: int) -> list[Held]:
        file = _File()

        def split(frame: pd.DataFrame) -> list[Held]:
            blocks = frame["block"].to_numpy(np.min_scalar_type(n_blocks))
            frame = frame.drop(columns="block").take(blocks.argsort(kind="stable"))
            edges = np.append(0, np.bincount(blocks, minlength=n_blocks).cumsum())
            frame = frame.reset_index(drop=True)
            return [file.add(frame.iloc[start:stop]) for start, stop in pairwise(edges)]

        by_block = zip(*self.fetch(split, frames), strict=True)
        return [Held(_OnDisk(partial(_end_to_end, pieces))) for pieces in by_block]


@dataclass(frozen=True)
class _OnDisk:
    load: Callable[[], Any]


def _loaded(argument: Any) -> Any:
    return argument.load() if isinstance(argument, _OnDisk) else argument


def _end_to_end(pieces: Sequence[Held]) -> pd.DataFrame:
    return pd.concat(map(_loaded, pieces), ignore_index=True)


class _File:
    """It has no name, so nobody else can write to it, and it goes when its blocks are no longer
    needed or the process is killed."""

    def __init__(self) -> None:
        self._file = TemporaryFile(dir=scratch())  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.raw.close)  # with no last try to write to a full disk

    def add(self, block: Any) -> Held:
        data = pickle.dumps(block, protocol=5)
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        return Held(_OnDisk(partial(self._read, start, len(data))))

    def _read(self, start: int, size: int) -> Any:
        with self._lock:
            self._file.seek(start)
            data = self._file.read(size)
        return pickle.loads(data)
