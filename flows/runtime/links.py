"""Tie a Prefect flow run to its MLflow run, and tell the user how it ended."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from crowdgain.tasks.display import Lines, as_markdown, as_text
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.track.run import Run


def start_run(
    experiment: str, config: dict[str, Any], keys: Sequence[str], origins: Sequence[Origin]
) -> Run:
    """An MLflow run with the flow run's name. Each holds the other's id in a tag.

    The config's `keys` are logged as parameters.
    """
    tags = {
        "prefect.flow_run_id": str(flow_run.id),
        "prefect.flow_run_name": str(flow_run.name),
        "prefect.flow_name": str(flow_run.flow_name),
    }
    run = Run.start(experiment, str(flow_run.name), tags)
    with run.ending_on_error():
        run.log_setup(config, origins, keys)
        with get_client(sync_client=True) as client:
            client.update_flow_run(flow_run.id, tags=[*flow_run.tags, f"mlflow:{run.id}"])
    return run


def run_ids(run: Run) -> dict[str, str]:
    return {"mlflow_run_id": run.id, "prefect_flow_run_id": str(flow_run.id)}


def announce(lines: Lines, run: Run) -> None:
    lines = [*lines, ("MLflow", run.how_to_open())]
    sys.stderr.flush()
    print(f"\n{as_text(lines)}", flush=True)
    create_markdown_artifact(as_markdown(lines), key="crowdgain-summary")
