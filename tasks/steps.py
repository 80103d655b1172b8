"""The thin Prefect wrappers: each step of the pipeline as a task."""

from __future__ import annotations

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from crowdgain.tasks.tracking import TrackingError

P = ParamSpec("P")
R = TypeVar("R")

_RETRY_SECONDS = [2.0, 10.0, 30.0]
_retrying = ContextVar("retrying", default=False)


@contextmanager
def retrying() -> Iterator[None]:
    """Steps in here retry passing faults. Nobody is waiting for a scheduled run."""
    token = _retrying.set(True)
    try:
        yield
    finally:
        _retrying.reset(token)


def _may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    error = state.data
    lasting = (errno.ENOSPC, errno.EACCES, errno.EROFS)
    return isinstance(error, TrackingError) or (
        isinstance(error, OSError) and error.errno not in lasting
    )


def step(name: str, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """Run a function as a Prefect task.

    The arguments ride in a closure, because Prefect walks, copies and hashes a task's inputs.
    """

    @task(
        name=name, cache_policy=NO_CACHE, persist_result=False, retry_condition_fn=_may_pass,
        retries=len(_RETRY_SECONDS) * _retrying.get(), retry_delay_seconds=_RETRY_SECONDS,
    )  # fmt: skip
    def run() -> list[list[R]]:
        return [[function(*args, **kwargs)]]  # and it looks one level into a result

    clear = "\x1b[K" * sys.stderr.isatty()
    print(f"{clear}{name} ...", file=sys.stderr, flush=True)
    return run()[0][0]
