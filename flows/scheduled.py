"""The main job on a schedule: skip if unchanged, retry passing faults, publish by a gate."""

from __future__ import annotations

from typing import Any

from prefect import flow
from prefect.client.schemas.objects import FlowRun
from prefect.states import Cancelled, Completed, Failed, State

from crowdgain.flows.run import run_steps
from crowdgain.flows.runtime.recovery import alive
from crowdgain.flows.runtime.scheduler import end_with_scheduler
from crowdgain.flows.runtime.tasks import SCHEDULED_FLOW
from crowdgain.flows.runtime.ticks import Memory, report
from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.display import hide_secrets
from crowdgain.tasks.publish import Busy
from crowdgain.tasks.schedule.settling import StillWriting
from crowdgain.tasks.schedule.verdict import AlreadyJudged
from crowdgain.tasks.track.models import check_registrable

_MOST_WAITS = 3


def _on_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    report(flow_run.parameters["config_path"], state)


@flow(name=SCHEDULED_FLOW, persist_result=False, on_crashed=[_on_crash])
def scheduled_flow(config_path: str) -> State[Any]:
    """The config is read afresh each time, so edits and new vote files need no redeployment."""
    end_with_scheduler()
    try:
        with alive():
            state = _outcome(config_path)
    except Exception as error:
        report(config_path, Failed(message=f"{type(error).__name__}: {error}"))
        raise
    report(config_path, state)
    return state


def _outcome(config_path: str) -> State[Any]:
    try:
        config = load_config(config_path)
        check_registrable(config.tracking.model_name)
        _, verdict = run_steps(config, gated=True)
    except AlreadyJudged as judged:
        verdict = judged.verdict
        if verdict.passed:
            return Completed(name="Skipped", message="neither the data nor the config has changed")
    except StillWriting as file:
        if Memory.of(config_path).waits < _MOST_WAITS:
            return Completed(name="Waiting", message=f"{file} is still being written")
        advice = "if it always is, set schedule.settle_seconds to 0"
        return Failed(name="Waiting", message=f"{file} is still being written; {advice}")
    except Busy:
        return Cancelled(message="an earlier run is still using the same folder")
    except (CrowdgainError, OSError) as error:
        return Failed(message=hide_secrets(str(error)))
    assert verdict is not None
    if verdict.passed:
        return Completed(message=verdict.reason)
    return Failed(name="HeldBack", message=f"the published labels are stale: {verdict.reason}")
