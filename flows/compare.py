"""The variants of a config, each as a whole run under one MLflow parent."""

import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from crowdgain.flows import steps
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce, describe, run_ids
from crowdgain.flows.runtime.tasks import step
from crowdgain.models.settings import Spread
from crowdgain.tasks import track as tracking
from crowdgain.tasks.ask import Questions
from crowdgain.tasks.compare import Variant, variants_of
from crowdgain.tasks.compare.display import plot_ranking, ranking_lines
from crowdgain.tasks.compare.ranking import Ranking, rank
from crowdgain.tasks.compare.trials import Outcome, Trial, in_words, try_variants
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.environment import scratch
from crowdgain.tasks.config.fingerprint import fingerprint
from crowdgain.tasks.config.names import parameters
from crowdgain.tasks.evaluate import evaluate
from crowdgain.tasks.export import about_config, export, recorded_config, versions
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.publish import COMPARISON_MANIFEST, Workspace, workspace
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.run import Run

_FILES = ("comparison.csv", "comparison.png")
_OF_RANKING = ["rank", "score", "difference", "difference_low", "difference_high", "labels_changed"]
_MAX_PLOTTED = 20
rank_step = step(rank)


@command_flow("crowdgain-compare")
def compare_flow(
    config: Config, keep_in: str | None, promoted_by: str, read_already: Handle[Inputs | None]
) -> None:
    """The table and the plot go to `keep_in`. The config's `out` is where a variant would be
    published, by `crowdgain promote` with the argument `promoted_by`."""
    variants = variants_of(config)
    keys = dict.fromkeys(key.rpartition(".")[2] for each in variants for key in each.varied)
    with ExitStack() as stack:
        cluster = stack.enter_context(spread_over(config.cluster))
        in_memory = Handle(cluster._replace(store=None))
        out = Path(keep_in or stack.enter_context(TemporaryDirectory(dir=scratch())))
        space = stack.enter_context(workspace(out, _FILES, COMPARISON_MANIFEST))
        if any(variant.config.ask.models for variant in variants):
            variants = ask(Handle(variants)).value
        inputs = steps.ingest(Handle(variants[0].data), None, in_memory, read_already)
        run = steps.connect(inputs, Handle(config), f"{', '.join(keys)} compared", {})
        stack.enter_context(run.value)
        seeds = config.compare.seeds
        outcomes = train(Handle(variants), inputs, seeds, run, space, Handle(cluster.spread))
        about = run_ids(run.value) | {"config": recorded_config(config)}
        ranking = track(publish(rank_step(outcomes), space, about), outcomes, space, run).value
    lines = [*(("Warning", text) for text in ranking.warnings), *ranking_lines(ranking)]
    if keep_in:
        lines.append(("Files", f"{out}: {', '.join(_FILES)}"))
    ids = list(ranking.table["run_id"].dropna())
    which, run_id = ("the first", ids[0]) if ranking.by else ("one", "RUN_ID")
    command = shlex.join(["crowdgain", "promote", promoted_by, run_id])
    lines.append(("Next", f"to publish {which}: {command}"))
    announce(lines, run.value, run.value.link_to_plot(ids[:_MAX_PLOTTED]))


@step
def ask(variants: list[Variant]) -> list[Variant]:
    """With the votes of their models. Variants that ask alike share them."""
    configs = {each.reading: each.config for each in variants if each.config.ask.models}
    asked = dict(zip(configs, Questions(list(configs.values())).ask(), strict=True))
    return [replace(each, asked=asked.get(each.reading)) for each in variants]


@step
def train(
    variants: list[Variant],
    first: Inputs,
    seeds: int,
    parent: Run,
    space: Workspace,
    spread: Spread,
) -> list[Outcome]:
    outcomes = []
    for trial in try_variants(variants, first, seeds, space.scratch, spread):
        variant = trial.outcome.variant
        child = parent.child(variant.name)
        outcome = replace(trial.outcome, run_id=child.id)
        with child.ending_on_error(), TemporaryDirectory(dir=space.scratch) as folder:
            origins = trial.inputs.origins if trial.inputs else []
            child.log_setup(variant.config, parameters(variant.config) | variant.varied, origins)
            try:
                _keep(trial, child, Path(folder))
            except TrackingError:
                raise
            except Exception as error:
                outcome = replace(outcome, error=in_words(error))
        child.end("FAILED" if outcome.error else "FINISHED", outcome.error)
        outcomes.append(outcome)
    return outcomes


def _keep(trial: Trial, child: Run, folder: Path) -> None:
    """All that a run of its own would log, so that it can be published later."""
    outcome, inputs, trained = trial.outcome, trial.inputs, trial.trained
    config = outcome.variant.config
    if not (inputs and trained):
        describe([("Warning", outcome.error)], child)
        return
    results = evaluate(trained, inputs, Path(config.out or "OUT"))
    results = replace(results, metrics=results.metrics | outcome.metrics)
    about = run_ids(child) | about_config(config, fingerprint(config, inputs.origins))
    model_uri = tracking.track(child, export(results, config.export, folder, about))
    found = [line for line in summary_lines(results) if line[0] != "Next"]
    describe([*found, ("Model", model_uri)], child)


@step
def publish(ranking: Ranking, space: Workspace, about: dict[str, Any]) -> Ranking:
    write_table(ranking.table, space.staging / _FILES[0])
    plot_ranking(ranking, space.staging / _FILES[1])
    space.publish({**versions(), "ranked_by": ranking.by, **about})
    return ranking


@step
def track(ranking: Ranking, outcomes: list[Outcome], space: Workspace, parent: Run) -> Ranking:
    """A list of runs shows only their names unless asked, so those get the ranks."""
    parent.log_files(space.staging, _FILES)
    leaders = ranking.leaders
    verdict = "best" if len(leaders) == 1 else "within_noise"
    parent.log(tags={"ranked_by": ranking.by, verdict: "; ".join(leaders)} if ranking.by else {})
    rows = ranking.table.set_index("variant")
    for outcome in (each for each in outcomes if not each.error):
        row = rows.loc[outcome.variant.name]
        child = replace(parent, id=outcome.run_id)
        child.log(metrics=row[_OF_RANKING].dropna().to_dict())
        place = f"#{row['rank']} " if ranking.by else ""
        seed = f", seed {outcome.variant.config.seed}" if row["runs"] > 1 else ""
        child.rename(place + outcome.variant.name + seed)
    return ranking
