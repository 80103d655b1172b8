"""A `Store` on the workers of a Dask cluster.

Blocks are the results of Dask's tasks. So Dask sends later work to the worker that has the block,
moves blocks to that worker's disk when its memory fills, and makes them again if it dies.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
from distributed import Client, Future, KilledWorker, futures_of

from crowdgain.flows.runtime.transfer import pack_to_file, run_on_blocks
from crowdgain.models.errors import CrowdgainError
from crowdgain.models.store import Held

R = TypeVar("R")
_RESULTS_AT_ONCE = 4


class DaskStore:
    least_votes = 0

    def __init__(self, client: Client, folder: Path) -> None:
        """Functions and their other arguments reach the workers as files in `folder`."""
        self._client, self._folder = client, folder

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Held]:
        return self._submit(function, arguments, self._folder)

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        with TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as folder, _told():
            futures = self._submit(function, arguments, Path(folder))
            while futures:
                yield from self._client.gather(futures[:_RESULTS_AT_ONCE])
                del futures[:_RESULTS_AT_ONCE]

    def shuffle(self, frames: Sequence[Held], n_blocks: int) -> list[Held]:
        (empty,) = self.fetch(lambda frame: frame.iloc[:0].copy(), frames[:1])
        with dask.config.set({"dataframe.convert-string": False}):
            rows = dd.from_delayed(frames, empty, verify_meta=False)
            divisions = [*range(n_blocks), n_blocks]
            blocks = rows.set_index("block", divisions=divisions, shuffle_method="p2p")
            futures = futures_of(self._client.persist(blocks))
        return sorted(futures, key=lambda future: future.key[1])

    def _submit(
        self, function: Callable[..., Any], arguments: Sequence[Sequence[Any]], folder: Path
    ) -> list[Any]:
        def sent(argument: Any) -> Any:
            as_it_is = argument is None or isinstance(argument, Future)
            return argument if as_it_is else pack_to_file(argument, folder)

        calls = [[sent(argument) for argument in each] for each in arguments]
        functions, name = [sent(function)] * len(calls[0]), f"crowdgain-{uuid.uuid4().hex}"
        keys = [(name, number) for number in range(len(functions))]
        return list(self._client.map(run_on_blocks, functions, *calls, key=keys, pure=False))


@contextmanager
def _told() -> Generator[None, None, None]:
    try:
        yield
    except KilledWorker as error:
        raise CrowdgainError(
            "Dask workers died again and again on one block of votes, most likely for want of "
            "memory; give each thread of a worker at least 1 GB"
        ) from error
