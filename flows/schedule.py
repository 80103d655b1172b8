"""Deploy the scheduled flow, and serve it from this process or leave it to a work pool.

The deployment has no concurrency limit, since Prefect never frees the slot of a run that was killed
together with its server. The lock on the output folder keeps runs apart, and dies with its holder.
"""

import os
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID

from filelock import FileLock, Timeout
from httpx import HTTPError
from prefect import get_client, serve
from prefect.client.schemas.filters import (
    DeploymentFilter,
    DeploymentFilterId,
    FlowRunFilter,
    FlowRunFilterState,
    FlowRunFilterStateType,
)
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from crowdgain.flows.runtime import recovery
from crowdgain.flows.runtime.cron import next_runs
from crowdgain.flows.runtime.notifications import check_blocks, report
from crowdgain.flows.runtime.pages import all_pages
from crowdgain.flows.scheduled import scheduled_flow
from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.environment import home
from crowdgain.tasks.track.registry import check_registrable


def run_schedule(path: Path, config: Config, cron: str, work_pool: str | None) -> None:
    when = next_runs(cron)
    check_registrable(config.tracking.model_name)
    check_blocks(config.schedule.notify)
    deployment = _deployment(path, cron)
    if work_pool:
        _leave_to_pool(deployment, work_pool)
        print(f"Deployed {path.name} at `{cron}` (UTC). The workers of {work_pool} will run it.")
        print(when)
        return
    (home() / "schedules").mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(home() / "schedules" / f"{deployment.name}.lock", 0))
        except Timeout:
            raise InputError(
                f"{path}: a schedule called {deployment.name} is running already; stop it, or "
                "rename the config"
            ) from None
        own = Path(stack.enter_context(TemporaryDirectory(dir=home() / "schedules"))) / "lock"
        stack.enter_context(FileLock(own))
        os.environ[recovery.SCHEDULER_LOCK] = str(own)
        deployment_id = _apply(deployment)
        _cancel_missed(deployment_id)
        _mark_dead(deployment_id, path, config)
        address = os.environ.get("PREFECT_API_URL", "your profile's server").removesuffix("/api")
        print(f"Running {path.name} at `{cron}` (UTC) until Ctrl-C. Prefect: {address}")
        print(when, flush=True)
        try:
            serve(deployment, limit=1, print_starting_message=False)
        finally:
            with suppress(HTTPError):  # the next start does it, if the server has gone too
                _mark_dead(deployment_id, path, config)


def _deployment(path: Path, cron: str) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        scheduled_flow,
        name=f"{path.parent.name}-{path.stem}".translate(dict.fromkeys(b"/%&><", "_")),
        cron=cron,
        parameters={"config_path": str(path)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _apply(deployment: RunnerDeployment, work_pool: str | None = None) -> UUID:
    deployment_id: UUID = deployment.apply(work_pool_name=work_pool)  # type: ignore[assignment]
    return deployment_id


def _leave_to_pool(deployment: RunnerDeployment, work_pool: str) -> None:
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(work_pool)
        except ObjectNotFound:
            raise InputError(
                f"there is no work pool {work_pool!r}; make it with "
                "`prefect work-pool create NAME --type process`"
            ) from None
    _apply(deployment, work_pool)


def _runs(deployment_id: UUID, states: list[StateType]) -> list[FlowRun]:
    with get_client(sync_client=True) as client:
        return all_pages(
            client.read_flow_runs,
            deployment_filter=DeploymentFilter(id=DeploymentFilterId(any_=[deployment_id])),
            flow_run_filter=FlowRunFilter(
                state=FlowRunFilterState(type=FlowRunFilterStateType(any_=states))
            ),
        )


def _cancel_missed(deployment_id: UUID) -> None:
    """Of the runs that fell due while nothing served them, the last does the work of all."""
    now = datetime.now(UTC)
    due = {
        run.id: run.expected_start_time or now
        for run in _runs(deployment_id, [StateType.SCHEDULED])
    }
    with get_client(sync_client=True) as client:
        for run_id in sorted((each for each in due if due[each] < now), key=due.__getitem__)[:-1]:
            client.set_flow_run_state(run_id, Cancelled(message="a later run is due"), force=True)


def _mark_dead(deployment_id: UUID, path: Path, config: Config) -> None:
    for run in recovery.mark_dead_flow_runs(_runs(deployment_id, recovery.UNFINISHED)):
        if run.deployment_id == deployment_id:
            report(str(path), Crashed(message=f"the run {run.name} ended when {recovery.DIED}"))
    recovery.mark_dead_mlflow_runs(config.tracking.experiment)
