"""The main job: (ask) -> ingest -> encode -> train -> evaluate -> export -> publish -> track."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crowdgain.flows import steps
from crowdgain.flows.result import RunResult, kept_labels
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce, run_ids
from crowdgain.models.settings import Spread
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.config.fingerprint import fingerprint
from crowdgain.tasks.config.names import job_name, parameters
from crowdgain.tasks.export import Staged, about_config
from crowdgain.tasks.export.outputs import check_exportable, planned_files
from crowdgain.tasks.export.summary import file_lines, summary_lines
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.publish import Workspace, workspace
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train.progress import TrainingProgress
from crowdgain.tasks.train.settings import settings_of


@command_flow("crowdgain-run")
def run_flow(config: str | Path | dict[str, Any] | Config) -> RunResult:
    """Train, publish the labels and log the run, as `crowdgain run` does.

    Args:
        config: The path of a YAML config, or a dict with the same keys.
    """
    return _run(config if isinstance(config, Config) else load_config(config), None)


@command_flow("crowdgain-run")
def run_command(config: Config, read_already: Handle[Inputs | None]) -> None:
    _run(config, read_already)


def _run(config: Config, read_already: Handle[Inputs | None] | None) -> RunResult:
    with spread_over(config.cluster) as cluster:
        asked = steps.ask_if_named(config)
        inputs = steps.ingest(config.data(), asked, Handle(cluster), read_already)
        content = fingerprint(config, inputs.value.origins)
        with (
            workspace(config.out_path(), planned_files(config)) as space,
            staged_run(config, inputs, content, space, cluster.spread) as (staged, run),
        ):
            results = staged.value.results
            labels = kept_labels(results.labels, space.staging)
            # The files come first, so that they outlast a fault of MLflow's.
            published = steps.publish(staged, space, None, None)
            files = file_lines(space.out, space.published())
            try:
                model_uri = steps.track(run, published).value
            except TrackingError as error:
                safe = f"the labels and the model are safe in {space.out}"
                raise TrackingError(f"{error}; {safe}") from error
    announce([*summary_lines(results), *files, ("Model", model_uri)], run.value)
    warnings = results.notes.warnings
    return RunResult(space.out, results.metrics, warnings, run.value.id, model_uri, labels)


@contextmanager
def staged_run(
    config: Config,
    inputs: Handle[Inputs],
    content: str,
    space: Workspace,
    spread: Spread,
    prefix: str = "",
) -> Generator[tuple[Handle[Staged], Handle[Run]], None, None]:
    """Go from the inputs to files that are ready to publish, in an MLflow run that ends with this.

    `content` is the run's fingerprint, and `prefix` starts its name.
    """
    origins = inputs.value.origins
    space.check_not_replaced(o.name for o in origins if o.role in ("gold", "audit", "votes"))
    check_exportable(inputs.value, config.export, space)
    run = steps.connect(inputs, Handle(config), prefix + job_name(config), parameters(config))
    with run.value:
        settings = settings_of(config.model, config.objective, config.seed)
        progress = TrainingProgress(space.checkpoints, content, spread)
        about = run_ids(run.value) | about_config(config, content)

        encoded = steps.encode(inputs, config.model, space.scratch, Handle(spread))
        trained = steps.train(encoded, Handle(settings), Handle(progress))
        results = steps.evaluate(trained, inputs, space.out)
        yield steps.export(results, config.export, space.staging, about), run
    progress.forget()
