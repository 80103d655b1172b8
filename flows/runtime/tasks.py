"""Make a plain function a step of a flow."""

import errno
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import State

from crowdgain.flows.runtime.handle import Handle
from crowdgain.models.errors import TransientError
from crowdgain.tasks.notes.progress import say

R = TypeVar("R")
SCHEDULED_FLOW = "crowdgain-scheduled"
_RETRY_SECONDS = [2.0, 10.0, 30.0]
_LASTING = (errno.ENOSPC, errno.EACCES, errno.EROFS)


def step(function: Callable[..., R]) -> Callable[..., Handle[R]]:
    """A Prefect task that prints its name. It opens the `Handle`s among its arguments."""

    @wraps(function)
    def run(*arguments: Any) -> Handle[R]:
        say(f"{function.__name__} ...")
        values = (each.value if isinstance(each, Handle) else each for each in arguments)
        return Handle(function(*values))

    return task(
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_SECONDS),
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_should_retry,
    )(run)


def _should_retry(_task: Any, _run: Any, state: State[Any]) -> bool:
    """Faults that may pass are retried on a schedule. Elsewhere someone is waiting."""
    error = state.data
    may_pass = isinstance(error, TransientError) or (
        isinstance(error, OSError) and error.errno not in _LASTING
    )
    return may_pass and flow_run.flow_name == SCHEDULED_FLOW
