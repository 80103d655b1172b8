"""Objectives x settings x seeds, as child runs of one MLflow parent."""

from __future__ import annotations

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from prefect import task

from crowdgain.flows import steps
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.links import announce, run_ids
from crowdgain.flows.runtime.progress import say, shown
from crowdgain.flows.runtime.tasks import STEP, Handle
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.compare import (
    LabelledData,
    Outcome,
    Variant,
    try_variant,
    variants_of,
)
from crowdgain.tasks.compare.ranking import RANKED_BY, Ranking, plot_ranking, ranking, ranking_text
from crowdgain.tasks.config import Config
from crowdgain.tasks.display import as_markdown
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.export import versions
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.publish import Workspace, workspace
from crowdgain.tasks.track.run import Run

_FILES = ("comparison.csv", "comparison.png")
_PARAMETERS = ("compare", "task", "prior", "columns", "read")


@command_flow("crowdgain-compare")
def compare_flow(config: Config) -> None:
    variants = variants_of(config.compare, config.model, config.seed)
    with ExitStack() as stack:
        spread = Handle(stack.enter_context(spread_over(config.cluster)).spread)
        inputs = steps.ingest(config.data(), spread)
        out = config.out_path() if config.out else Path(stack.enter_context(TemporaryDirectory()))
        space = stack.enter_context(workspace(out, _FILES, manifest="comparison.json"))
        job = f"compare {', '.join(dict.fromkeys(config.compare.objectives))}"
        run = steps.connect(
            inputs, config.tracking.experiment, job, config.model_dump(mode="json"), _PARAMETERS
        )
        stack.enter_context(run.value)
        encoded = steps.encode(inputs, config.model, space.scratch, spread)
        outcomes = train(encoded, inputs, Handle(variants), run, spread)
        ranked = rank(outcomes, Handle(variants))
        track(publish(ranked, space, run_ids(run.value)), space, run)
    table, by, errors = ranked.value
    rows = [f"by {by}, over {config.compare.seeds} seeds; {ranked.value.verdict()}"]
    rows += ranking_text(table).split("\n")
    lines = [("Warning", text) for text in (*inputs.value.notes.warnings, *errors)]
    lines += [("Ranking", row) for row in rows]
    announce(lines + [("Files", f"{out}: {', '.join(_FILES)}")] * bool(config.out), run.value)


@task(**STEP)
@shown
def train(
    encoded: Handle[Encoded],
    inputs: Handle[Inputs],
    variants: Handle[list[Variant]],
    parent: Handle[Run],
    spread: Handle[Spread],
) -> Handle[list[Outcome]]:
    data = LabelledData.of(encoded.value, inputs.value)
    remote = [] if spread.value is in_process else spread.value(try_variant, data, variants.value)
    outcomes = []
    for number, variant in enumerate(variants.value):
        name = f"{variant.name} seed={variant.seed}"
        say(f"  {name}")
        child = parent.value.child(name)
        with child.ending_on_error():
            outcome = remote[number] if remote else try_variant(data, variant)
            params = {"objective": variant.objective, "seed": variant.seed, **variant.varied}
            child.log(params, outcome.metrics, outcome.gains)
        child.describe(as_markdown([("Variant", name), ("Result", _in_words(outcome))]))
        child.end("FAILED" if outcome.error else "FINISHED", outcome.error)
        outcomes.append(outcome)
    return Handle(outcomes)


def _in_words(outcome: Outcome) -> str:
    shown = [name for name in RANKED_BY if name in outcome.metrics]
    return outcome.error or ", ".join(f"{name} {outcome.metrics[name]:.3f}" for name in shown)


@task(**STEP)
@shown
def rank(outcomes: Handle[list[Outcome]], variants: Handle[list[Variant]]) -> Handle[Ranking]:
    return Handle(ranking(variants.value, outcomes.value))


@task(**STEP)
@shown
def publish(ranked: Handle[Ranking], space: Workspace, about: dict[str, str]) -> Handle[Ranking]:
    table, by, _ = ranked.value
    write_table(table, space.staging / _FILES[0])
    plot_ranking(table, by, space.staging / _FILES[1])
    space.publish({**versions(), "ranked_by": by, **about})
    return Handle(ranked.value)


@task(**STEP)
@shown
def track(ranked: Handle[Ranking], space: Workspace, run: Handle[Run]) -> None:
    table, by, _ = ranked.value
    run.value.log_files([space.staging / name for name in _FILES])
    leaders = ranked.value.leaders
    tags = {"ranked_by": by, "best" if len(leaders) == 1 else "within_noise": ", ".join(leaders)}
    # The first variant's scores, and each one's, so that the parent's page has something to show.
    metrics = table.drop(columns=["rank", "variant", "leader"]).iloc[0].astype(float).to_dict()
    for name, score in zip(table["variant"], table[by], strict=True):
        metrics[f"{by}/{re.sub(r'[^A-Za-z0-9 .-]+', '_', name)}"[:240]] = score
    run.value.log(metrics=metrics, tags=tags)
