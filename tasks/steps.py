"""The thin Prefect wrappers: each step of the pipeline as a task."""

from __future__ import annotations

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, ParamSpec, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from crowdgain.tasks.tracking import TrackingError

P = ParamSpec("P")
R = TypeVar("R")

_RETRY_SECONDS = [2.0, 10.0, 30.0]
_retrying = ContextVar("retrying", default=False)
_work: ContextVar[Callable[[], Any]] = ContextVar("work")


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


def _do_work() -> list[list[Any]]:
    return [[_work.get()()]]  # Prefect looks one level into a result


# Not as a decorator: the function must keep its name to be sent to Dask workers by reference.
_step = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retry_condition_fn=_may_pass,
    retry_delay_seconds=_RETRY_SECONDS,
)(_do_work)


def step(name: str, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """Run a function as a Prefect task.

    The arguments go around Prefect, which would walk and hash them, and send them to every Dask
    worker as part of the task's context.
    """
    clear = "\x1b[K" * sys.stderr.isatty()
    print(f"{clear}{name} ...", file=sys.stderr, flush=True)
    token = _work.set(partial(function, *args, **kwargs))
    try:
        result: R = _step.with_options(name=name, retries=len(_RETRY_SECONDS) * _retrying.get())()[
            0
        ][0]
    finally:
        _work.reset(token)
    return result
