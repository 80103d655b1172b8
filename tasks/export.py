"""Write a run's files into a staging folder. `publish` then makes them visible."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from crowdgain import __version__
from crowdgain.tasks.callables import source_code
from crowdgain.tasks.config import Config
from crowdgain.tasks.downstream import training_table, write_dataset
from crowdgain.tasks.ingest import Inputs
from crowdgain.tasks.labels import FORMAT_VERSION
from crowdgain.tasks.reading.containers import Origin
from crowdgain.tasks.report import render_report
from crowdgain.tasks.results import Results
from crowdgain.tasks.review import Review
from crowdgain.tasks.storage import save_model
from crowdgain.tasks.train import Model
from crowdgain.tasks.writers import write_table


def fingerprint(config: Config, origins: list[Origin]) -> str:
    """Changes when the content of the data, the config or the user's code does, and only then."""
    code = [ref for ref in (config.model.network, config.model.scoring_rule) if ref and ":" in ref]
    settings = config.model_dump_json(exclude={"out", "cluster"})
    parts = [__version__, settings, *(o.role + o.digest for o in origins)]
    return hashlib.sha256(
        b"\n".join([*map(str.encode, parts), *map(source_code, code)])
    ).hexdigest()


def export(results: Results, config: Config, folder: Path, run: dict[str, str]) -> dict[str, Any]:
    """Write every output but the manifest, and return that."""
    labels, inputs = results.labels, results.inputs
    for ending in ("parquet", "csv"):
        write_table(labels.tables(), folder / f"labels.{ending}")
    if isinstance(results.model, Model):
        save_model(results.model, folder / "model")
    else:
        results.model.save(folder / "model")
    if results.review is not None:
        _write_review(results.review, folder)
    if config.export.formats:
        items, plan = (inputs.items, inputs.plan) if isinstance(inputs, Inputs) else inputs.views[0]
        table = training_table(labels, items, plan, config.export.min_confidence)
        if left_out := len(labels.ids) - len(table):
            inputs.notes.say(
                f"{left_out:,} items under the confidence threshold are left out of the "
                f"downstream exports"
            )
        if "jsonl" in config.export.formats:
            write_table([table], folder / "labels.jsonl")
        if "huggingface" in config.export.formats:
            write_dataset(table, labels.classes, folder / "dataset")
    (folder / "report.html").write_text(render_report(results), encoding="utf-8")
    return {
        "format_version": FORMAT_VERSION,
        "crowdgain_version": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        **run,
        "inputs": [asdict(origin) for origin in inputs.origins],
        "classes": labels.classes,
        "objective": config.objective,
        "seed": config.seed,
        "min_confidence": config.export.min_confidence,
        "metrics": results.metrics,
        "notes": inputs.notes.facts,
        "warnings": inputs.notes.warnings,
    }


def _write_review(review: Review, folder: Path) -> None:
    write_table(review.workers, folder / "workers.csv")
    workers = pa.Table.from_pandas(review.workers, preserve_index=False)
    if k := review.confusions.shape[1]:
        rows = pa.FixedSizeListArray.from_arrays(review.confusions.numpy().ravel(), k)
        workers = workers.append_column("confusion", pa.FixedSizeListArray.from_arrays(rows, k))
    write_table([workers], folder / "workers.parquet")
    for ending in ("parquet", "csv"):
        write_table(review.queue, folder / f"review.{ending}")
