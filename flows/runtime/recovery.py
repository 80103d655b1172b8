"""Mark runs as dead in Prefect and MLflow when their process died without saying so.

A live run holds a lock on a file in the home. The system frees the lock however the process ends,
so a file that is not locked names a dead run.
"""

import os
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import UUID

from filelock import FileLock, Timeout
from httpx import HTTPError
from prefect import get_client
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterId,
    TaskRunFilter,
    TaskRunFilterState,
    TaskRunFilterStateType,
)
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.runtime import flow_run
from prefect.states import Crashed

from crowdgain.flows.runtime.pages import all_pages
from crowdgain.tasks.config.environment import home
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.unfinished import end_as_killed, unfinished_runs

SCHEDULER_LOCK = "CROWDGAIN_SCHEDULER_LOCK"  # names a file that a live scheduler holds
DIED = "its process was killed"
UNFINISHED = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]


def _record(flow_run_id: object) -> Path:
    return home() / "running" / f"{flow_run_id}.run"


def is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def alive() -> Generator[None, None, None]:
    """Hold the record of this flow run. One that is interrupted leaves it, to be checked later."""
    record = _record(flow_run.id)
    record.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(record.with_suffix(".lock")):
        record.touch()
        try:
            yield
        except Exception:
            _forget(record)
            raise
        _forget(record)


def end_with_scheduler() -> None:
    """Call this in a run's process, which would outlive a scheduler that is killed."""

    def wait(lock: str) -> None:
        with suppress(OSError):
            FileLock(lock).acquire(poll_interval=0.5)
        os._exit(1)  # the outputs are safe at any point, and the next start marks the run as dead

    if lock := os.environ.get(SCHEDULER_LOCK):
        threading.Thread(target=wait, args=[lock], daemon=True).start()


def _forget(record: Path) -> None:
    for path in (record, record.with_suffix(".lock")):
        path.unlink(missing_ok=True)


def mark_dead_flow_runs(suspects: Sequence[FlowRun] = ()) -> list[FlowRun]:
    """Those with a record, and the `suspects`, that no process holds. Returns those it marked."""
    ids = {UUID(path.stem) for path in _record("*").parent.glob("*.run")}
    ids |= {each.id for each in suspects}
    dead = [each for each in ids if not is_held(_record(each).with_suffix(".lock"))]
    marked = []
    with get_client(sync_client=True) as client:
        for run in _flow_runs(dead):
            if run.state_type in UNFINISHED:
                client.set_flow_run_state(run.id, Crashed(message=DIED), force=True)
                marked.append(run)
            running = TaskRunFilterState(type=TaskRunFilterStateType(any_=UNFINISHED))
            for step in all_pages(
                client.read_task_runs,
                flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=[run.id])),
                task_run_filter=TaskRunFilter(state=running),
            ):
                client.set_task_run_state(step.id, Crashed(message=DIED), force=True)
            _forget(_record(run.id))  # a record of another server's run stays for that server
    return marked


def mark_dead_mlflow_runs(experiment: str) -> None:
    """Those that are still running although their flow run has ended. MLflow may well be down."""
    with suppress(TrackingError, HTTPError):
        running = unfinished_runs(experiment)
        for ended in _flow_runs([UUID(each) for each in running]):
            if ended.state_type not in UNFINISHED:
                end_as_killed(running[str(ended.id)], DIED)


def _flow_runs(ids: list[UUID]) -> Iterator[FlowRun]:
    with get_client(sync_client=True) as client:
        for start in range(0, len(ids), 100):
            chosen = FlowRunFilterId(any_=ids[start : start + 100])
            yield from all_pages(client.read_flow_runs, flow_run_filter=FlowRunFilter(id=chosen))
