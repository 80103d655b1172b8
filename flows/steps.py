"""The steps as Prefect tasks. Each takes earlier steps' results, so Prefect draws the graph."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prefect import task

from crowdgain.flows.runtime.launch import read_once
from crowdgain.flows.runtime.links import start_run
from crowdgain.flows.runtime.progress import TrainingProgress, shown
from crowdgain.flows.runtime.tasks import STEP, Handle
from crowdgain.models.settings import Settings, Spread
from crowdgain.models.store import Store
from crowdgain.tasks import encode as encoding
from crowdgain.tasks import evaluate as evaluation
from crowdgain.tasks import export as exporting
from crowdgain.tasks import ingest as ingestion
from crowdgain.tasks import track as tracking
from crowdgain.tasks import train as training
from crowdgain.tasks.config import DataSettings, Export, Gate, ModelOptions
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.export import Staged
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.publish import Workspace
from crowdgain.tasks.schedule import history
from crowdgain.tasks.track import models
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train import Trained


@task(**STEP)
@shown
def ingest(
    data: DataSettings, spread: Handle[Spread], store: Handle[Store] | None = None
) -> Handle[Inputs]:
    return Handle(
        read_once(ingestion.ingest, data, spread=spread.value, store=store and store.value)
    )


@task(**STEP)
@shown
def connect(
    inputs: Handle[Inputs], experiment: str, job: str, config: dict[str, Any], keys: Sequence[str]
) -> Handle[Run]:
    """Start the MLflow run before training, so that a server that is down costs no time."""
    return Handle(start_run(experiment, job, config, keys, inputs.value.origins))


@task(**STEP)
@shown
def encode(
    inputs: Handle[Inputs], options: ModelOptions, scratch: Path, spread: Handle[Spread]
) -> Handle[Encoded]:
    return Handle(encoding.encode(inputs.value, options, scratch, spread.value))


@task(**STEP)
@shown
def train(
    data: Handle[Encoded], settings: Handle[Settings], progress: Handle[TrainingProgress]
) -> Handle[Trained]:
    with progress.value as observer:
        return Handle(training.train(data.value, settings.value, observer))


@task(**STEP)
@shown
def evaluate(trained: Handle[Trained], inputs: Handle[Inputs], out: Path) -> Handle[Results]:
    return Handle(evaluation.evaluate(trained.value, inputs.value, out))


@task(**STEP)
@shown
def export(
    results: Handle[Results], options: Export, folder: Path, about: dict[str, Any]
) -> Handle[Staged]:
    return Handle(exporting.export(results.value, options, folder, about))


@task(**STEP)
@shown
def publish(
    staged: Handle[Staged], space: Workspace, version: Handle[str] | None = None
) -> Handle[Staged]:
    """`version` is the model's in MLflow's registry, if it has one."""
    registered = {"model_version": int(version.value)} if version else {}
    space.publish(staged.value.manifest | registered)
    return Handle(staged.value)


@task(**STEP)
@shown
def track(staged: Handle[Staged], run: Handle[Run]) -> Handle[str]:
    return Handle(tracking.track(run.value, staged.value))


@task(**STEP)
@shown
def gate(results: Handle[Results], rules: Gate) -> Handle[list[str]]:
    found = results.value
    return Handle(gate_failures(found.metrics, rules, found.class_changes, found.new_items.drops))


@task(**STEP)
@shown
def register(
    model_uri: Handle[str], failures: Handle[list[str]], run: Handle[Run], name: str
) -> Handle[str]:
    return Handle(models.register(run.value, name, model_uri.value, failures.value))


@task(**STEP)
@shown
def promote(version: Handle[str], name: str, after: Handle[Staged]) -> None:
    models.promote(name, version.value)


@task(**STEP)
@shown
def keep(published: Handle[Staged], version: Handle[str], space: Workspace, most: int) -> Path:
    return history.keep_published(space, version.value, most)
