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
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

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

    def shuffle(
        self, n_blocks: int, function: Callable[..., pd.DataFrame], *arguments: Sequence[Any]
    ) -> list[Held]:
        file = _File()
        split = list(self.fetch(lambda *call: _split(function(*call), n_blocks, file), *arguments))
        return [Held(_OnDisk(partial(_joined, split, number))) for number in range(n_blocks)]


@dataclass(frozen=True)
class _OnDisk:
    load: Callable[[], Any]


def _loaded(argument: Any) -> Any:
    return argument.load() if isinstance(argument, _OnDisk) else argument


class _File:
    """It has no name, so nobody else can write to it, and it goes when its blocks are no longer
    needed or the process is killed."""

    def __init__(self) -> None:
        self._file = TemporaryFile(dir=scratch())  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.raw.close)  # with no last try to write to a full disk

    def add(self, block: Any) -> Held:
        data = pickle.dumps(block, protocol=5)
        start = self.write([data])
        size = len(data)
        return Held(_OnDisk(lambda: pickle.loads(self.read(start, size))))

    def write(self, buffers: Sequence[Any]) -> int:
        """Returns where they start."""
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            self._file.writelines(buffers)
            self._file.flush()
        return start

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)


class _Split(NamedTuple):
    """One frame's rows by block. A large job has a million such runs, so each is only an offset."""

    file: _File
    schema: pa.Schema
    offsets: NDArray[np.int64]  # the rows of block i lie from offsets[i] up to offsets[i + 1]

    def rows(self, block: int) -> pa.RecordBatch:
        start, stop = self.offsets[block : block + 2].tolist()
        data = pa.py_buffer(self.file.read(start, stop - start))
        return pa.ipc.read_record_batch(data, self.schema)


def _split(frame: pd.DataFrame, n_blocks: int, file: _File) -> _Split:
    blocks = frame["block"].to_numpy(np.min_scalar_type(n_blocks))
    table = pa.Table.from_pandas(frame.drop(columns="block"), preserve_index=False, nthreads=1)
    arrays = [column.combine_chunks() for column in table.columns]
    rows = pa.record_batch(arrays, schema=table.schema).take(blocks.argsort(kind="stable"))
    edges = [0, *np.bincount(blocks, minlength=n_blocks).cumsum().tolist()]
    buffers = [rows.slice(start, stop - start).serialize() for start, stop in pairwise(edges)]
    offsets = np.cumsum([file.write(buffers), *map(len, buffers)])
    return _Split(file, rows.schema, offsets)


def _joined(split: Sequence[_Split], block: int) -> pd.DataFrame:
    table = pa.Table.from_batches([each.rows(block) for each in split])
    return table.combine_chunks().to_pandas(use_threads=False)
