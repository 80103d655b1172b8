"""Log a finished run to MLflow."""

from __future__ import annotations

from pathlib import Path

from crowdgain.tasks.results import Results
from crowdgain.tasks.tracking import Run

_LOGGED = ("labels.parquet", "report.html", "workers.csv", "review.csv", "manifest.json")


def track(run: Run, results: Results, folder: Path) -> str:
    """Returns the logged model's URI."""
    model_uri = run.log_model(folder / "model")  # first, or MLflow logs the metrics again for it
    chosen = {f"chose.{name}": why for name, why in results.choices.items()}
    run.log(chosen, results.metrics, results.gains)
    run.log_files([folder / name for name in _LOGGED if (folder / name).exists()])
    return model_uri
