"""The main job on a schedule: skip if unchanged, retry passing faults, publish by a gate."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import FlowRun
from prefect.states import Cancelled, Completed, Failed, State

from crowdgain.flows import steps
from crowdgain.flows.run import staged_run
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce
from crowdgain.flows.runtime.notifications import Memory, report
from crowdgain.flows.runtime.recovery import alive, end_with_scheduler
from crowdgain.flows.runtime.tasks import SCHEDULED_FLOW, step
from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.config.fingerprint import fingerprint
from crowdgain.tasks.evaluate.changes import total_losses
from crowdgain.tasks.evaluate.gate import gate_failures, gate_limits, gate_scores
from crowdgain.tasks.export import Staged
from crowdgain.tasks.export.outputs import planned_files
from crowdgain.tasks.export.summary import file_lines, summary_lines
from crowdgain.tasks.ingest.readings import Reading, flags_in
from crowdgain.tasks.notes.display import hide_secrets
from crowdgain.tasks.publish import Busy, Workspace, workspace
from crowdgain.tasks.publish.history import keep_published, kept_versions
from crowdgain.tasks.publish.settling import StillWriting, settled
from crowdgain.tasks.publish.verdict import Verdict, earlier_verdict, keep_verdict
from crowdgain.tasks.track import registry
from crowdgain.tasks.track.run import Run

_MAX_WAITS = 3


def _on_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    report(flow_run.parameters["config_path"], state)


@flow(name=SCHEDULED_FLOW, persist_result=False, on_crashed=[_on_crash])
def scheduled_flow(config_path: str) -> State[Any]:
    """The config is read afresh each time, so edits and new vote files need no redeployment."""
    end_with_scheduler()
    try:
        with alive():
            state = _outcome(config_path)
    except Exception as error:
        report(config_path, Failed(message=f"{type(error).__name__}: {error}"))
        raise
    report(config_path, state)
    return state


def _outcome(config_path: str) -> State[Any]:
    try:
        return _run_if_changed(load_config(config_path))
    except StillWriting as file:
        if Memory.of(config_path).waits < _MAX_WAITS:
            return Completed(name="Waiting", message=f"{file} is still being written")
        advice = "if it always is, set schedule.settle_seconds to 0"
        return Failed(name="Waiting", message=f"{file} is still being written; {advice}")
    except Busy:
        return Cancelled(message="an earlier run is still using the same folder")
    except (CrowdgainError, OSError) as error:
        return Failed(message=hide_secrets(str(error)))


def _run_if_changed(config: Config) -> State[Any]:
    registry.check_registrable(config.tracking.model_name)
    data = replace(config.data(), readings=_published_readings(config))
    with spread_over(config.cluster) as cluster:
        with settled(config):
            inputs = steps.ingest(data, steps.ask_if_named(config), Handle(cluster), None)
        content = fingerprint(config, inputs.value.origins)
        with workspace(config.out_path(), [], wait=False) as space:
            if earlier := earlier_verdict(space, content):
                if earlier.passed and (difference := _champion_differs(space, config)):
                    return Failed(name="Diverged", message=difference)
                unchanged = "neither the data nor the config has changed"
                return _state(earlier, Completed(name="Skipped", message=unchanged))
            space.check_free(planned_files(config))
            when = f"{datetime.now(UTC):%Y-%m-%d %H:%M} "  # which is how such runs differ
            staging = staged_run(config, inputs, content, space, cluster.spread, when)
            with staging as (staged, run):
                verdict = _publish_by_gate(staged, run, space, config)
            keep_verdict(space, verdict, content)
            files = file_lines(space.out, space.published()) if verdict.passed else []
    results = staged.value.results
    outcome = "passed" if verdict.passed else "failed, so the labels and the champion stay"
    said = [f"{outcome}: {verdict.reason}", gate_scores(results.metrics), gate_limits(results)]
    of_gate = [("Gate", text) for text in said if text]
    announce([*summary_lines(results), *files, *of_gate], run.value)
    return _state(verdict, Completed(message=verdict.reason))


def _published_readings(config: Config) -> tuple[dict[str, Any], ...]:
    """The files are read as for the published labels, until the config says to read them anew."""
    manifest = Workspace(config.out_path()).published()
    earlier = manifest.get("reading", {})
    has_same_flags = flags_in(earlier) == Reading.given_in(config.data())
    ignores_same = earlier.get("columns", {}).get("ignore") == config.columns.ignore
    if has_same_flags and ignores_same and manifest.get("task") == config.task:
        return tuple(manifest.get("readings", ()))
    return ()


def _champion_differs(space: Workspace, config: Config) -> str:
    """In words, if someone has moved the alias away from the published labels' model."""
    name = config.tracking.model_name
    published = space.published().get("model_version")
    champion = registry.champion_version(name)
    if published is None or champion == published:
        return ""
    now = f"version {champion}" if champion else "not set"
    advice = f"point the alias at version {published} in MLflow"
    if champion in kept_versions(space.out):
        advice += f", or publish its labels with `crowdgain rollback CONFIG --to {champion}`"
    elif champion:
        advice += ", or publish its run with `crowdgain promote CONFIG RUN_ID`"
    return f"models:/{name}@champion is {now}, but {space.out} has version {published}; {advice}"


def _earlier_losses(space: Workspace, rules: Gate) -> dict[str, float]:
    """They add up until someone accepts them, by a run of their own or by changing `max_lost`."""
    lost = dict(space.published().get("lost") or {})
    return lost if lost.pop("max_lost", None) == rules.max_lost else {}


def _state(verdict: Verdict, if_passed: State[Any]) -> State[Any]:
    if verdict.passed:
        return if_passed
    return Failed(name="HeldBack", message=f"the published labels are stale: {verdict.reason}")


def _publish_by_gate(
    staged: Handle[Staged], run: Handle[Run], space: Workspace, config: Config
) -> Verdict:
    """MLflow comes first, so that published labels always have a registered model."""
    name = config.tracking.model_name
    rules = config.tracking.gate
    if config.classes:  # whoever lists the classes has allowed them
        rules = rules.model_copy(update={"allow_class_changes": True})
    earlier_losses = _earlier_losses(space, rules)
    failures = gate(staged, rules, earlier_losses)
    version = register(run, name, steps.track(run, staged), failures)
    if failures.value:
        accept = f"to accept it, run `crowdgain promote CONFIG {run.value.id}`"
        reasons = "; ".join([*failures.value, accept])
        return Verdict(False, f"version {version.value} was held back: {reasons}")
    lost = total_losses(staged.value.results.metrics, earlier_losses)
    published = steps.publish(staged, space, version, lost | {"max_lost": rules.max_lost})
    promote(published, name, version)
    reason = f"version {version.value} is now models:/{name}@champion"
    if config.schedule.keep:
        reason += f", and is kept in {keep(published, space, version, config.schedule.keep).value}"
    return Verdict(True, reason)


register = step(registry.register)


@step
def gate(staged: Staged, rules: Gate, earlier_losses: dict[str, float]) -> list[str]:
    results = staged.results
    drops = results.new_items.drops
    return gate_failures(results.metrics, rules, results.class_changes, drops, earlier_losses)


@step
def promote(published: Staged, name: str, version: str) -> None:
    registry.set_champion(name, version)


@step
def keep(published: Staged, space: Workspace, version: str, most: int) -> str:
    return str(keep_published(space, version, most))
