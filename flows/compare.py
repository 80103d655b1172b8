"""Objectives x settings x seeds, as child runs of one MLflow parent."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from prefect import flow

from crowdgain import __version__
from crowdgain.flows.cluster import spread_over
from crowdgain.flows.launch import read_once
from crowdgain.flows.linking import announce, run_ids, start_run
from crowdgain.models.errors import CrowdgainError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.comparison import (
    Arena,
    Outcome,
    Variant,
    plot_ranking,
    ranking,
    ranking_text,
    try_variant,
    variants_of,
)
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import class_numbers, encode
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.labels import FORMAT_VERSION
from crowdgain.tasks.publish import workspace
from crowdgain.tasks.steps import step
from crowdgain.tasks.tracking import Run
from crowdgain.tasks.writers import write_table

_FILES = ("comparison.csv", "comparison.png")


@flow(name="crowdgain-compare", persist_result=False)
def compare_flow(config: Config) -> None:
    variants = variants_of(config)
    with ExitStack() as stack:
        spread = stack.enter_context(spread_over(config.cluster))
        inputs = step("ingest", read_once, config, ingest, spread)
        out = config.out_path() if config.out else Path(stack.enter_context(TemporaryDirectory()))
        space = stack.enter_context(workspace(out, _FILES, manifest="comparison.json"))
        run = stack.enter_context(
            start_run(config, inputs.origins, ("compare", "prior", "columns", "read"))
        )
        encoded = step("encode", encode, inputs, config.model, space.scratch, spread)
        arena = Arena(
            encoded.problem,
            encoded.features,
            class_numbers(inputs.truth, encoded.ids, inputs.classes),
        )
        outcomes = _try_all(arena, variants, run, spread)
        errors = {
            f"{v.name}: {o.error}": None for v, o in zip(variants, outcomes, strict=True) if o.error
        }
        if all(outcome.error for outcome in outcomes):
            raise CrowdgainError(f"every run failed; {next(iter(errors))}")
        table, by = step("rank", ranking, variants, outcomes)
        write_table(table, space.staging / _FILES[0])
        plot_ranking(table, by, space.staging / _FILES[1])
        space.publish(
            {
                "format_version": FORMAT_VERSION,
                "crowdgain_version": __version__,
                "ranked_by": by,
                **run_ids(run),
            }
        )
        step("track", run.log_files, [space.staging / name for name in _FILES])
        run.log(tags={"best": table["variant"][0], "ranked_by": by})
    lines = [("Warning", text) for text in (*inputs.notes.warnings, *errors)]
    lines += [
        ("Ranking", text)
        for text in (
            f"by {by}, over {config.compare.seeds} seeds",
            *ranking_text(table).split("\n"),
        )
    ]
    announce(lines + [("Files", f"{out}: {', '.join(_FILES)}")] * bool(config.out), run)


def _try_all(arena: Arena, variants: list[Variant], parent: Run, spread: Spread) -> list[Outcome]:
    remote = [] if spread is in_process else step("train", spread, try_variant, arena, variants)
    outcomes = []
    for number, variant in enumerate(variants):
        name = f"{variant.name} seed={variant.config.seed}"
        child = parent.child(name)
        with child.ending_on_error():
            outcome = (
                remote[number] if remote else step(f"train {name}", try_variant, arena, variant)
            )
            params = {
                "objective": variant.config.objective,
                "seed": variant.config.seed,
                **variant.settings,
            }
            child.log(params, outcome.metrics, outcome.gains)
        child.end("FAILED" if outcome.error else "FINISHED", outcome.error)
        outcomes.append(outcome)
    return outcomes
