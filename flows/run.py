"""The main job: ingest -> encode -> train -> evaluate -> export -> publish -> track."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from crowdgain.flows import steps
from crowdgain.flows.result import RunResult, kept_labels
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.links import announce, run_ids
from crowdgain.flows.runtime.progress import TrainingProgress
from crowdgain.flows.runtime.tasks import Handle
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.config.fingerprint import fingerprint
from crowdgain.tasks.display import without_secrets
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.evaluate.gate import gate_limits
from crowdgain.tasks.export import Staged
from crowdgain.tasks.export.outputs import planned_files
from crowdgain.tasks.export.summary import file_lines, summary_lines
from crowdgain.tasks.publish import Workspace, workspace
from crowdgain.tasks.schedule.settling import settled
from crowdgain.tasks.schedule.verdict import AlreadyJudged, Verdict, earlier_verdict, keep_verdict
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train.settings import settings_of

_READING = {"votes", "items", "task", "columns", "read"}  # for `crowdgain audit` to find the items
_PARAMETERS = "task objective seed prior model columns read export labeling_functions".split()


@command_flow("crowdgain-run")
def run_flow(config: str | Path | dict[str, Any] | Config) -> RunResult:
    """Train, publish the labels and log the run, as `crowdgain run` does.

    Args:
        config: The path of a YAML config, or a dict with the same keys.
    """
    return run_steps(config if isinstance(config, Config) else load_config(config))[0]


def run_steps(config: Config, gated: bool = False) -> tuple[RunResult, Verdict | None]:
    """A gated run publishes only if it passes.

    It raises `StillWriting`, `Busy` or `AlreadyJudged` where there is nothing for it to do.
    """
    with spread_over(config.cluster) as (spreading, store):
        spread = Handle(spreading)
        with settled(config) if gated else nullcontext():
            inputs = steps.ingest(config.data(), spread, Handle(store))
        content = fingerprint(config, inputs.value.origins)
        with workspace(config.out_path(), planned_files(config.export), wait=not gated) as space:
            origins = inputs.value.origins
            space.check_not_replaced(o.name for o in origins if o.role in ("gold", "votes"))
            if gated and (earlier := earlier_verdict(space, content)):
                raise AlreadyJudged(earlier)
            job = "scheduled " * gated + (
                "own rule" if config.model.scoring_rule else config.objective
            )
            run = steps.connect(
                inputs, config.tracking.experiment, job, config.model_dump(mode="json"), _PARAMETERS
            )
            with run.value:
                settings = Handle(settings_of(config.model, config.objective, config.seed))
                progress = Handle(TrainingProgress(space.checkpoints, content, spreading))
                about = {**run_ids(run.value), "objective": config.objective}
                about["reading"] = without_secrets(config.model_dump(mode="json", include=_READING))

                encoded = steps.encode(inputs, config.model, space.scratch, spread)
                trained = steps.train(encoded, settings, progress)
                results = steps.evaluate(trained, inputs, space.out)
                staged = steps.export(results, config.export, space.staging, about)
                labels = kept_labels(results.value.labels, space.staging / "labels.parquet")
                if gated:
                    model_uri, verdict = _publish_by_gate(results, staged, run, space, config)
                else:
                    model_uri, verdict = _publish(staged, run, space), None
            if verdict:
                keep_verdict(space, verdict, content)
            progress.value.forget()
            files = (
                [] if verdict and not verdict.passed else file_lines(space.out, space.published())
            )
    found = results.value
    ending = [("Model", model_uri)]
    if verdict:
        outcome = "passed" if verdict.passed else "failed, so the labels and the champion stay"
        ending = [("Gate", f"{outcome}: {verdict.reason}"), ("Gate", gate_limits(found))]
    announce([*summary_lines(found), *files, *ending], run.value)
    warnings = found.inputs.notes.warnings
    return RunResult(space.out, found.metrics, warnings, run.value.id, model_uri, labels), verdict


def _publish(staged: Handle[Staged], run: Handle[Run], space: Workspace) -> str:
    """The files come first, so that they outlast a fault of MLflow's."""
    published = steps.publish(staged, space)
    try:
        return steps.track(published, run).value
    except TrackingError as error:
        raise TrackingError(f"{error}; the labels and the model are safe in {space.out}") from error


def _publish_by_gate(
    results: Handle[Results],
    staged: Handle[Staged],
    run: Handle[Run],
    space: Workspace,
    config: Config,
) -> tuple[str, Verdict]:
    """MLflow comes first, so that published labels always have a registered model."""
    name, rules = config.tracking.model_name, config.tracking.gate
    if config.classes:  # whoever lists the classes has allowed them
        rules = rules.model_copy(update={"allow_class_changes": True})
    failures = steps.gate(results, rules)
    model_uri = steps.track(staged, run)
    version = steps.register(model_uri, failures, run, name)
    if failures.value:
        reason = f"version {version.value} was held back: {'; '.join(failures.value)}"
        return model_uri.value, Verdict(False, reason)
    published = steps.publish(staged, space, version)
    steps.promote(version, name, after=published)
    reason = f"version {version.value} is now models:/{name}@champion"
    if config.schedule.keep:
        reason += f", and is kept in {steps.keep(published, version, space, config.schedule.keep)}"
    return model_uri.value, Verdict(True, reason)
