"""The steps that several flows share. Each takes earlier ones' results, and so Prefect draws the
graph."""

from crowdgain.flows.runtime.cluster import Cluster
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import start_run
from crowdgain.flows.runtime.tasks import step
from crowdgain.models.settings import Settings
from crowdgain.tasks import encode as encoding
from crowdgain.tasks import evaluate as evaluation
from crowdgain.tasks import export as exporting
from crowdgain.tasks import track as tracking
from crowdgain.tasks import train as training
from crowdgain.tasks.ask import Questions
from crowdgain.tasks.config import Config, DataSettings
from crowdgain.tasks.ingest import pipeline
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.votes.asked import AskedVotes
from crowdgain.tasks.publish import Workspace
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train.progress import TrainingProgress

encode = step(encoding.encode)
evaluate = step(evaluation.evaluate)
export = step(exporting.export)
track = step(tracking.track)


@step
def ask(config: Config) -> AskedVotes:
    return Questions([config]).ask()[0]


@step
def ingest(
    data: DataSettings, asked: AskedVotes | None, cluster: Cluster, read_already: Inputs | None
) -> Inputs:
    """The command line reads the inputs before it starts a server, so that bad ones fail fast."""
    return read_already or pipeline.ingest(data.with_asked(asked), cluster.spread, cluster.store)


def ask_if_named(config: Config) -> Handle[AskedVotes] | None:
    return ask(Handle(config)) if config.ask.models else None


@step
def connect(inputs: Inputs, config: Config, job: str, params: dict[str, str]) -> Run:
    """Start the MLflow run before training, so that a server that is down costs no time."""
    return start_run(config, job, params, inputs.origins)


@step
def train(
    data: encoding.EncodedData, settings: Settings, progress: TrainingProgress
) -> training.TrainingResult:
    with progress:
        return training.train(data, settings, progress)


@step
def publish(
    staged: exporting.Staged, space: Workspace, version: str | None, lost: dict[str, float] | None
) -> exporting.Staged:
    """A scheduled run has a `version` in MLflow's registry, and passes on what has been `lost`."""
    scheduled = {"model_version": int(version), "lost": lost} if version else {}
    space.publish(staged.manifest | scheduled)
    return staged
