"""Objectives x settings x seeds, as child runs of one MLflow parent."""

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from crowdgain.flows import steps
from crowdgain.flows.runtime.cluster import spread_over
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce, run_ids
from crowdgain.flows.runtime.tasks import step
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.compare import LabelledData, Outcome, Variant, try_variant, variants_of
from crowdgain.tasks.compare.ranking import RANKED_BY, Ranking, plot_ranking, rank, ranking_text
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.export import versions
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.notes.display import as_markdown
from crowdgain.tasks.notes.progress import say
from crowdgain.tasks.publish import Workspace, workspace
from crowdgain.tasks.track.run import Run

_FILES = ("comparison.csv", "comparison.png")
_PARAMETERS = ("compare", "task", "prior", "known_accuracy", "columns", "read")
rank_step = step(rank)


@command_flow("crowdgain-compare")
def compare_flow(config: Config, read_already: Handle[Inputs | None]) -> None:
    variants = Handle(variants_of(config.compare, config.model, config.seed))
    job = f"compare {', '.join(dict.fromkeys(config.compare.objectives))}"
    logged = config.model_dump(mode="json")
    with ExitStack() as stack:
        cluster = stack.enter_context(spread_over(config.cluster))
        spread = Handle(cluster.spread)
        inputs = steps.ingest(config.data(), Handle(cluster._replace(store=None)), read_already)
        out = config.out_path() if config.out else Path(stack.enter_context(TemporaryDirectory()))
        space = stack.enter_context(workspace(out, _FILES, manifest="comparison.json"))
        run = steps.connect(inputs, config.tracking.experiment, job, logged, _PARAMETERS)
        stack.enter_context(run.value)
        encoded = steps.encode(inputs, config.model, space.scratch, spread)
        ranked = rank_step(variants, train(encoded, inputs, variants, run, spread))
        track(publish(ranked, space, run_ids(run.value)), space, run)
    table, by, errors = ranked.value
    rows = [f"by {by}, over {config.compare.seeds} seeds; {ranked.value.verdict()}"]
    rows += ranking_text(table).split("\n")
    lines = [("Warning", text) for text in (*inputs.value.notes.warnings, *errors)]
    lines += [("Ranking", row) for row in rows]
    if config.out:
        lines.append(("Files", f"{out}: {', '.join(_FILES)}"))
    announce(lines, run.value)


@step
def train(
    encoded: EncodedData, inputs: Inputs, variants: list[Variant], parent: Run, spread: Spread
) -> list[Outcome]:
    data = LabelledData(encoded, inputs.truth)
    remote = [] if spread is in_process else spread(try_variant, data, variants)
    outcomes = []
    for number, variant in enumerate(variants):
        name = f"{variant.name} seed={variant.seed}"
        say(f"  {name}")
        child = parent.child(name)
        with child.ending_on_error():
            outcome = remote[number] if remote else try_variant(data, variant)
            params = {"objective": variant.objective, "seed": variant.seed, **variant.varied}
            child.log(params, outcome.metrics, outcome.gains)
        child.describe(as_markdown([("Variant", name), ("Result", _in_words(outcome))]))
        child.end("FAILED" if outcome.error else "FINISHED", outcome.error)
        outcomes.append(outcome)
    return outcomes


def _in_words(outcome: Outcome) -> str:
    shown = [name for name in RANKED_BY if name in outcome.metrics]
    return outcome.error or ", ".join(f"{name} {outcome.metrics[name]:.3f}" for name in shown)


@step
def publish(ranked: Ranking, space: Workspace, about: dict[str, str]) -> Ranking:
    write_table(ranked.table, space.staging / _FILES[0])
    plot_ranking(ranked.table, ranked.by, space.staging / _FILES[1])
    space.publish({**versions(), "ranked_by": ranked.by, **about})
    return ranked


@step
def track(ranked: Ranking, space: Workspace, run: Run) -> None:
    table, by, _ = ranked
    run.log_files([space.staging / name for name in _FILES])
    leaders = ranked.leaders
    tags = {"ranked_by": by, "best" if len(leaders) == 1 else "within_noise": ", ".join(leaders)}
    # The first variant's scores, and each one's, so that the parent's page has something to show.
    metrics = table.drop(columns=["rank", "variant", "leader"]).iloc[0].astype(float).to_dict()
    for name, score in zip(table["variant"], table[by], strict=True):
        metrics[f"{by}/{re.sub(r'[^A-Za-z0-9 .-]+', '_', name)}"[:240]] = score
    run.log(metrics=metrics, tags=tags)
