"""The main job: ingest -> encode -> train -> evaluate -> export -> publish -> track."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from prefect import flow

from crowdgain.flows.cluster import spread_over
from crowdgain.flows.launch import read_once
from crowdgain.flows.linking import announce, run_ids, start_run
from crowdgain.models.settings import Spread
from crowdgain.tasks.config import Config
from crowdgain.tasks.display import Lines
from crowdgain.tasks.encode import encode
from crowdgain.tasks.export import export, fingerprint
from crowdgain.tasks.ingest import Inputs, ingest
from crowdgain.tasks.progress import Progress, forget_checkpoints
from crowdgain.tasks.publish import Workspace, planned_files, workspace
from crowdgain.tasks.results import Results, gather_results, gather_two_view_results
from crowdgain.tasks.steps import step
from crowdgain.tasks.summary import summary_lines
from crowdgain.tasks.track import track
from crowdgain.tasks.tracking import TrackingError
from crowdgain.tasks.train import settings_of, train_model
from crowdgain.tasks.two_views import TwoViewInputs, ingest_two_views, train_two_views


@flow(name="crowdgain-run", persist_result=False)
def label_flow(config: Config) -> None:
    with spread_over(config.cluster) as spread:
        inputs = ingest_step(config, spread)
        with (
            workspace(config.out_path(), planned_files(config)) as space,
            start_run(config, inputs.origins) as run,
        ):
            results = learn(config, inputs, space, spread)
            manifest = step("export", export, results, config, space.staging, run_ids(run))
            step("publish", space.publish, manifest)
            try:
                model_uri = step("track", track, run, results, space.staging)
            except TrackingError as error:
                raise TrackingError(
                    f"{error}; the labels and the model are safe in {space.out}"
                ) from error
            forget_checkpoints(space)
    announce(
        [*summary_lines(results), *file_lines(space.out, space.published()), ("Model", model_uri)],
        run,
    )


def ingest_step(config: Config, spread: Spread) -> Inputs | TwoViewInputs:
    if config.view_b:
        return step("ingest", read_once, config, ingest_two_views)
    return step("ingest", read_once, config, ingest, spread)


def learn(
    config: Config, inputs: Inputs | TwoViewInputs, space: Workspace, spread: Spread
) -> Results:
    settings = settings_of(config)
    progress = Progress(space, fingerprint(config, inputs.origins), spread)
    if isinstance(inputs, TwoViewInputs):
        model, labels = step(
            "train", train_two_views, inputs, config, settings, space.scratch, progress
        )
        return step(
            "evaluate", gather_two_view_results, inputs, model, labels, progress.gains, space.out
        )
    encoded = step("encode", encode, inputs, config.model, space.scratch, spread)
    trained = step("train", train_model, encoded, settings, progress)
    return step("evaluate", gather_results, inputs, encoded, trained, progress.gains, space.out)


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    names = dict.fromkeys(
        name.partition("/")[0] + "/" * ("/" in name) for name in manifest["files"]
    )
    return [("Files", f"{out}: {', '.join(names)}")]
