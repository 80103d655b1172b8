"""What every step of a flow shares as a Prefect task."""

from __future__ import annotations

import errno
from typing import Any, Generic, TypeVar

from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import State

from crowdgain.tasks.track.connection import TrackingError

T = TypeVar("T", covariant=True)
SCHEDULED_FLOW = "crowdgain-scheduled"
_RETRY_SECONDS = [2.0, 10.0, 30.0]
_LASTING = (errno.ENOSPC, errno.EACCES, errno.EROFS)


class Handle(Generic[T]):
    """Carries a result from one task to the next.

    Prefect draws an edge wherever a task is given the object that another returned. It also walks
    into dataclasses, lists and dicts, and sends a running task's arguments to every Dask worker.
    A plain class that pickles as empty gets the edge without either cost.
    """

    def __init__(self, value: T) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (None,)


def _should_retry(_task: Any, _run: Any, state: State[Any]) -> bool:
    """Faults that may pass are retried on a schedule. Elsewhere someone is waiting."""
    error = state.data
    may_pass = isinstance(error, TrackingError) or (
        isinstance(error, OSError) and error.errno not in _LASTING
    )
    return may_pass and flow_run.flow_name == SCHEDULED_FLOW


STEP: dict[str, Any] = {
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "retries": len(_RETRY_SECONDS),
    "retry_delay_seconds": _RETRY_SECONDS,
    "retry_condition_fn": _should_retry,
}
