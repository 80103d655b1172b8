"""Tie a Prefect flow run to its MLflow run, and tell the user how it ended."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from crowdgain.flows.runtime.recovery import mark_dead_flow_runs, mark_dead_mlflow_runs
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.notes.display import Lines, as_markdown, as_text
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.data import data_in_words
from crowdgain.tasks.track.run import Run

_SHOWN_FIRST = ("Ranking", "Gate", "Warning", "Scores", "Audit")  # MLflow folds all but five lines


def start_run(config: Config, job: str, params: dict[str, str], origins: Sequence[Origin]) -> Run:
    """An MLflow run named for the job and its data. It and the flow run hold each other's id."""
    experiment = config.tracking.experiment
    tags = {
        "prefect.flow_run_id": str(flow_run.id),
        "prefect.flow_run_name": str(flow_run.name),
        "prefect.flow_name": str(flow_run.flow_name),
    }
    mark_dead_flow_runs()
    run = Run.start(experiment, f"{job} on {data_in_words(origins)}", tags)
    mark_dead_mlflow_runs(experiment)
    with run.ending_on_error():
        run.log_setup(config, params, origins)
        with get_client(sync_client=True) as client:
            client.update_flow_run(flow_run.id, tags=[*flow_run.tags, f"mlflow:{run.id}"])
    return run


def run_ids(run: Run) -> dict[str, str]:
    return {"mlflow_run_id": run.id, "prefect_flow_run_id": str(flow_run.id)}


def describe(lines: Lines, run: Run, link: str = "") -> None:
    """`link` is Markdown, and goes on top."""
    first = [line for heading in _SHOWN_FIRST for line in lines if line[0] == heading]
    others = [line for line in lines if line[0] not in _SHOWN_FIRST]
    run.describe("\n\n".join(filter(None, [link, as_markdown(first + others)])))


def announce(lines: Lines, run: Run, link: str = "") -> None:
    with suppress(TrackingError):  # the work is done, and the summary is still to be shown
        describe(lines, run, link)
    lines = sorted([*lines, ("MLflow", run.how_to_open())], key=lambda line: line[0] == "Next")
    sys.stderr.flush()
    print(f"\n{as_text(lines)}", flush=True)
    create_markdown_artifact(as_markdown(lines), key="crowdgain-summary")
