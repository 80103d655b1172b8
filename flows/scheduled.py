"""The main job on a schedule: skip if unchanged, retry passing faults, publish by a gate."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from prefect import flow, serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.states import Completed, Failed, State

from crowdgain.flows.cluster import spread_over
from crowdgain.flows.label import file_lines, ingest_step, learn
from crowdgain.flows.linking import announce, run_ids, start_run
from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config_file import load_config
from crowdgain.tasks.export import export, fingerprint
from crowdgain.tasks.gate import already_judged, gate_failures, mark_judged
from crowdgain.tasks.progress import forget_checkpoints
from crowdgain.tasks.publish import planned_files, workspace
from crowdgain.tasks.steps import retrying, step
from crowdgain.tasks.summary import summary_lines
from crowdgain.tasks.track import track


@flow(name="crowdgain-scheduled", persist_result=False)
def scheduled_flow(config_path: str) -> State[Any]:
    """The config is read afresh each time, so edits and new vote files need no redeployment."""
    try:
        with retrying():
            return _refresh(load_config(config_path))
    except (CrowdgainError, OSError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return Failed(message=str(error))


def _refresh(config: Config) -> State[Any]:
    with spread_over(config.cluster) as spread:
        inputs = ingest_step(config, spread)
        content, name = fingerprint(config, inputs.origins), config.tracking.model_name
        with workspace(config.out_path(), planned_files(config)) as space:
            if already_judged(space, content):
                print(message := "Skipped: neither the data nor the config has changed", flush=True)
                return Completed(name="Skipped", message=message)
            with start_run(config, inputs.origins) as run:
                results = learn(config, inputs, space, spread)
                failures = gate_failures(results.metrics, config.tracking.gate)
                manifest = step("export", export, results, config, space.staging, run_ids(run))
                model_uri = step("track", track, run, results, space.staging)
                version = step("register", run.register, name, model_uri, failures)
                if not failures:
                    step("publish", space.publish, manifest)
                    step("promote", run.crown, name, version)
            mark_judged(space, content)
            forget_checkpoints(space)
    if failures:
        verdict = f"failed, so the published labels and the champion stay: {'; '.join(failures)}"
        announce([*summary_lines(results), ("Gate", verdict)], run)
        return Failed(name="HeldBack", message=f"The gate {verdict}")
    verdict = f"passed: version {version} is now models:/{name}@champion"
    announce(
        [*summary_lines(results), *file_lines(space.out, space.published()), ("Gate", verdict)], run
    )
    return Completed(message=f"The gate {verdict}")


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
