"""Tie a Prefect flow run to its MLflow run, and tell the user how it ended."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from crowdgain.tasks.config import Config
from crowdgain.tasks.display import Lines, as_markdown, as_text
from crowdgain.tasks.reading.containers import Origin
from crowdgain.tasks.steps import step
from crowdgain.tasks.tracking import Run

TRAINING_KEYS = (
    "objective",
    "seed",
    "prior",
    "model",
    "columns",
    "read",
    "export",
    "labeling_functions",
)


def start_run(
    config: Config, origins: Sequence[Origin], keys: Sequence[str] = TRAINING_KEYS
) -> Run:
    """An MLflow run with the flow run's name. Each holds the other's id in a tag."""
    tags = {
        "prefect.flow_run_id": str(flow_run.id),
        "prefect.flow_run_name": str(flow_run.name),
        "prefect.flow_name": str(flow_run.flow_name),
    }

    def start() -> Run:
        run = Run.start(config.tracking.experiment, str(flow_run.name), tags)
        with run.ending_on_error():
            run.log_setup(config, origins, keys)
            with get_client(sync_client=True) as client:
                client.update_flow_run(flow_run.id, tags=[*flow_run.tags, f"mlflow:{run.id}"])
        return run

    return step("connect", start)


def run_ids(run: Run) -> dict[str, str]:
    return {"mlflow_run_id": run.id, "prefect_flow_run_id": str(flow_run.id)}


def announce(lines: Lines, run: Run) -> None:
    lines = [*lines, ("MLflow", run.how_to_open())]
    sys.stderr.flush()
    print(f"\n{as_text(lines)}", flush=True)
    create_markdown_artifact(as_markdown(lines), key="crowdgain-summary")
