"""A `Store` whose work runs on Dask. The blocks are files, so a worker that dies loses none."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import pyarrow as pa
from distributed import Client, Future, KilledWorker, wait

from crowdgain.models.errors import CrowdgainError
from crowdgain.models.threads import threads_for
from crowdgain.tasks.disk_store import BlockFile, DiskStore, call_on_blocks

R = TypeVar("R")
_RESULTS_AT_ONCE = 4
_CHECK_SECONDS = 5.0
_STALLED_CHECKS = 60  # long enough for a cluster to replace a worker
_ADVICE = "give each thread of a worker 1 GB or more"


def call_on_worker(*call: Any) -> Any:
    with threads_for():
        result = call_on_blocks(*call)
    pa.default_memory_pool().release_unused()  # Dask would count it against the worker's limit
    return result


class DaskStore(DiskStore):
    min_votes = 0

    def __init__(self, client: Client) -> None:
        self._client = client

    def as_file(self, value: Any) -> BlockFile:
        """Only paths pass through the scheduler, which keeps each task's arguments."""
        if isinstance(value, BlockFile):
            return value
        return self.own(BlockFile.write(value, self.folder))

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        files = [[self.as_file(function)] * len(arguments[0])]
        files += [list(map(self.as_file, each)) for each in arguments]
        futures = self._client.map(call_on_worker, *files, pure=False)
        while futures:
            yield from self.results(futures[:_RESULTS_AT_ONCE])
            del futures[:_RESULTS_AT_ONCE]

    def results(self, futures: Sequence[Future]) -> list[Any]:
        """The one place that waits for the workers."""
        try:
            self._wait_for(futures)
            return list(self._client.gather(futures))
        except KilledWorker as error:
            raise CrowdgainError(
                "Dask workers died again and again on one task, most likely for want of "
                f"memory; {_ADVICE}"
            ) from error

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
