"""A `Store` on the workers of a Dask cluster.

Blocks are the results of Dask's tasks. So Dask sends later work to the worker that has the block,
moves blocks to that worker's disk when its memory fills, and makes them again if it dies.
"""

import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
from distributed import Client, Future, KilledWorker, futures_of, wait

from crowdgain.flows.runtime.transfer import pack_to_file, run_on_blocks
from crowdgain.models.errors import CrowdgainError
from crowdgain.models.store import Held

R = TypeVar("R")
_RESULTS_AT_ONCE = 4
_CHECK_SECONDS = 5.0
_STALLED_CHECKS = 60  # long enough for a cluster to replace a worker
_ADVICE = "give each thread of a worker 1 GB or more"


class DaskStore:
    least_votes = 0

    def __init__(self, client: Client, folder: Path) -> None:
        """Functions and their other arguments reach the workers as files in `folder`."""
        self._client = client
        self._folder = folder

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Held]:
        return self._submit(function, arguments, self._folder)

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        with TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as folder, _told():
            futures = self._submit(function, arguments, Path(folder))
            while futures:
                self._wait_for(futures[:_RESULTS_AT_ONCE])
                yield from self._client.gather(futures[:_RESULTS_AT_ONCE])
                del futures[:_RESULTS_AT_ONCE]

    def shuffle(
        self, n_blocks: int, function: Callable[..., Any], *arguments: Sequence[Any]
    ) -> list[Held]:
        frames = self.keep(function, *arguments)
        (empty,) = self.fetch(lambda frame: frame.iloc[:0].copy(), frames[:1])
        with dask.config.set({"dataframe.convert-string": False}):
            rows = dd.from_delayed(frames, empty, verify_meta=False)
            divisions = [*range(n_blocks), n_blocks]
            # The default method has buffers of 1 GiB, which a worker cannot move to disk.
            blocks = rows.set_index("block", divisions=divisions, shuffle_method="tasks")
            futures = futures_of(self._client.persist(blocks))
        return sorted(futures, key=lambda future: future.key[1])

    def _wait_for(self, futures: Sequence[Future]) -> None:
        """Dask itself would wait for ever if its workers are gone, or paused for want of memory."""
        stalled = 0
        while stalled < _STALLED_CHECKS:
            with suppress(TimeoutError), self._client.as_current():
                wait(futures, timeout=_CHECK_SECONDS)
                return
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
            is_short = not workers or any(each["status"] == "paused" for each in workers)
            stalled = stalled + 1 if is_short and not self._is_running_a_task() else 0
        cause = "it has no workers"
        if workers:
            cause = f"its workers are paused for want of memory; {_ADVICE}"
        seconds = _STALLED_CHECKS * _CHECK_SECONDS
        raise CrowdgainError(f"the Dask cluster has done nothing for {seconds:g} s, since {cause}")

    def _is_running_a_task(self) -> bool:
        try:
            return bool(self._client.call_stack())
        except OSError:  # a worker died as it was asked
            return False

    def _submit(
        self, function: Callable[..., Any], arguments: Sequence[Sequence[Any]], folder: Path
    ) -> list[Any]:
        def sent(argument: Any) -> Any:
            as_it_is = argument is None or isinstance(argument, Future)
            return argument if as_it_is else pack_to_file(argument, folder)

        calls = [[sent(argument) for argument in each] for each in arguments]
        functions = [sent(function)] * len(calls[0])
        name = f"crowdgain-{uuid.uuid4().hex}"
        keys = [(name, number) for number in range(len(functions))]
        return list(self._client.map(run_on_blocks, functions, *calls, key=keys, pure=False))


@contextmanager
def _told() -> Generator[None, None, None]:
    try:
        yield
    except KilledWorker as error:
        raise CrowdgainError(
            "Dask workers died again and again on one block of votes, most likely for want of "
            f"memory; {_ADVICE}"
        ) from error
