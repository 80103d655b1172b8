"""The fifth step: write a run's files into a staging folder. `publish` makes them visible."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdgain import __version__
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Config, ExportOptions
from crowdgain.tasks.expert.returned.rounds import skipped_ids
from crowdgain.tasks.export.downstream import left_out
from crowdgain.tasks.export.outputs import outputs_of
from crowdgain.tasks.export.tables import changed_ids_in_words, n_changed_ids
from crowdgain.tasks.labels import FORMAT_VERSION
from crowdgain.tasks.labels.files import needs_parts
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.notes.display import without_secrets
from crowdgain.tasks.publish import Workspace

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results

_READING = {"votes", "items", "task", "columns", "read"}  # for `crowdgain audit` to find the items


@dataclass(frozen=True)
class Staged:
    """Files that are written but not yet published."""

    results: Results
    folder: Path
    manifest: dict[str, Any]


@threads_for()
def export(results: Results, options: ExportOptions, folder: Path, about: dict[str, Any]) -> Staged:
    """`about` goes into the manifest: the runs' ids, the objective and the config."""
    if options.formats:
        results = replace(results, notes=results.notes.plus(left_out(results.labels, options)))
    labels = results.labels
    if not needs_parts(len(labels), len(labels.classes)):
        n_changed = sum(labels.each(lambda piece: n_changed_ids(piece.ids)))
        notes = Notes(warnings=changed_ids_in_words(n_changed, "labels.csv"))
        results = replace(results, notes=results.notes.plus(notes))
    inputs = results.inputs
    for output in outputs_of(options, inputs.kind):
        output.write(results, options, folder)
    items = inputs.items.get("items")
    shares = results.model.audit.shares if results.model.audit else None
    manifest = {
        **versions(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **about,
        "changes_since": Workspace(results.out).published().get("mlflow_run_id"),
        "inputs": [asdict(origin) for origin in inputs.origins],
        "votes": inputs.notes.votes.as_dict(),
        "readings": inputs.provenance.readings,
        "answer_columns": dict(items.answers) if items else {},
        "task": inputs.kind.task,
        "classes": results.labels.classes,
        "strays": list(inputs.provenance.strays),
        "seed": results.model.seed,
        "min_confidence": options.min_confidence,
        "metrics": results.metrics,
        "class_shares": shares and dict(zip(inputs.classes, map(asdict, shares), strict=True)),
        "skipped_items": skipped_ids(inputs.audit),
        "choices": results.model.fit.choices,
        "notes": results.notes.facts,
        "warnings": results.notes.warnings,
    }
    return Staged(results, folder, manifest)


def about_config(config: Config, content: str) -> dict[str, Any]:
    """What a manifest keeps of the config. `content` is the run's fingerprint."""
    return {
        "objective": config.objective,
        "fingerprint": content,
        "reading": without_secrets(config.model_dump(mode="json", include=_READING)),
        "config": recorded_config(config),
    }


def recorded_config(config: Config) -> Any:
    """By which a folder can stand for its config."""
    return without_secrets(config.model_dump(mode="json", exclude_defaults=True))


def versions() -> dict[str, Any]:
    """How every manifest starts."""
    return {"format_version": FORMAT_VERSION, "crowdgain_version": __version__}
