"""Spread work over Dask, through prefect-dask."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from prefect import task
from prefect.cache_policies import NO_CACHE

from crowdgain.models.errors import CrowdgainError
from crowdgain.models.settings import Spread, in_process
from crowdgain.models.threads import threads_for, usable_cores
from crowdgain.tasks.disk_store import BlockFile, DiskStore, call_on_blocks


@task(cache_policy=NO_CACHE, persist_result=False)
def _run_part(function: Callable[[Any, Any], Any], shared: Path, part: Path) -> Path:
    """Only paths travel, since Prefect and Dask's scheduler keep a task's arguments."""
    with threads_for():
        result = call_on_blocks(function, BlockFile(shared), BlockFile(part))
    return BlockFile.write(result, part.parent).path


class Cluster(NamedTuple):
    spread: Spread  # for the folds, the features and the children of a comparison
    store: DiskStore | None  # for the votes


@contextmanager
def _without_dask_log() -> Generator[None, None, None]:
    """Its lines go to Prefect's handler, which `silence_logs` does not reach.

    Even a clean shutdown may log a traceback. A real failure is raised as well as logged.
    """
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def spread_over(cluster: str | None) -> Generator[Cluster, None, None]:
    """`cluster` is a scheduler's address, `local` for a process a core, or None to stay here."""
    if cluster is None:
        yield Cluster(in_process, DiskStore())
        return
    from prefect_dask import DaskTaskRunner

    from crowdgain.flows.runtime.dask_store import DaskStore

    local = {
        "host": "127.0.0.1", "dashboard_address": None, "n_workers": min(8, usable_cores()),
        "threads_per_worker": 1, "silence_logs": logging.CRITICAL,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }  # fmt: skip
    options: dict[str, Any] = {"address": cluster}
    if cluster == "local":
        options = {"cluster_kwargs": local}
    with _without_dask_log(), ExitStack() as stack:
        try:
            runner = stack.enter_context(DaskTaskRunner(**options, client_kwargs={"timeout": 15}))
            runner.client.wait_for_workers(1, timeout=120)
        except (OSError, ValueError) as error:
            raise CrowdgainError(f"cannot use the Dask cluster at {cluster}: {error}") from error

        store = DaskStore(runner.client)

        def spread(
            function: Callable[[Any, Any], Any], shared: Any, parts: Sequence[Any]
        ) -> list[Any]:
            common, *files = map(store.as_file, [shared, *parts])
            named = _run_part.with_options(name=function.__name__.strip("_"))
            given = {"function": function, "shared": common.path}
            futures = [runner.submit(named, given | {"part": file.path}) for file in files]
            store.results([future.wrapped_future for future in futures])
            return [store.own(BlockFile(future.result())).read() for future in futures]

        yield Cluster(spread, store)
