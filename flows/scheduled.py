"""The main job on a schedule: skip if unchanged, retry passing faults, publish by a gate."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from prefect import flow, serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.states import Completed, Failed, State

from crowdgain.flows.run import run_steps
from crowdgain.flows.runtime.tasks import SCHEDULED_FLOW
from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.evaluate.gate import Unchanged


@flow(name=SCHEDULED_FLOW, persist_result=False)
def scheduled_flow(config_path: str) -> State[Any]:
    """The config is read afresh each time, so edits and new vote files need no redeployment."""
    try:
        _, verdict = run_steps(load_config(config_path), gated=True)
    except Unchanged:
        print(message := "Skipped: neither the data nor the config has changed", flush=True)
        return Completed(name="Skipped", message=message)
    except (CrowdgainError, OSError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return Failed(message=str(error))
    assert verdict is not None
    message = f"The gate {verdict.reason}"
    return (
        Completed(message=message) if verdict.passed else Failed(name="HeldBack", message=message)
    )


def serve_schedule(config_path: Path, cron: str) -> None:
    """Serve a deployment until interrupted. A run that falls due during another is dropped."""
    deployment = RunnerDeployment.from_flow(
        scheduled_flow,
        name=f"{config_path.parent.name}-{config_path.stem}".translate(
            dict.fromkeys(b"/%&><", "_")
        ),
        cron=cron,
        parameters={"config_path": str(config_path)},
        concurrency_limit=ConcurrencyLimitConfig(
            limit=1,
            collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW,
            grace_period_seconds=None,
        ),
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    serve(deployment, limit=1, print_starting_message=False)
