"""The fourth step: score the labels, judge the workers and find the doubtful items."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from crowdgain.models.aggregators.agreement import krippendorff_alpha
from crowdgain.tasks.encode import class_numbers
from crowdgain.tasks.evaluate.changes import changes_since
from crowdgain.tasks.evaluate.review import review_queue
from crowdgain.tasks.evaluate.scores import score_against, score_labels
from crowdgain.tasks.evaluate.workers import Workers, judge_workers
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.model import Model
from crowdgain.tasks.train import Trained


@dataclass(frozen=True)
class Results:
    """Everything that a run found, for the export, the report and MLflow."""

    inputs: Inputs
    model: Model
    labels: Labels
    metrics: dict[str, float]
    calibration: list[tuple[float, float, int]]
    gains: dict[str, list[float]]
    workers: Workers | None  # these two are None where there are no votes
    queue: pd.DataFrame | None


def evaluate(trained: Trained, inputs: Inputs, published: Path) -> Results:
    """`published` is the folder that may hold the labels of an earlier run."""
    data, posterior, labels = trained.data, trained.posterior, trained.labels(inputs.ids)
    votes, gold = data.problem.votes, data.problem.gold
    truth = class_numbers(inputs.truth, data.ids, data.classes)
    workers = queue = None
    if len(votes):
        scored = score_labels(posterior, votes, truth, gold)
        workers, queue = judge_workers(data, posterior), review_queue(data, posterior, scored)
        metrics, calibration = scored.metrics | {"n_workers": len(data.workers)}, scored.calibration
        if not math.isnan(alpha := krippendorff_alpha(votes)):
            metrics["krippendorff_alpha"] = alpha
    else:
        metrics, calibration = score_against(posterior, truth.masked_fill(gold >= 0, -1))
        metrics |= {"n_items": len(data.ids), "mean_confidence": float(posterior.amax(1).mean())}
    metrics |= changes_since(published, labels)
    for warning in trained.model.fit.warnings:
        inputs.notes.warn(warning)
    return Results(
        inputs, trained.model, labels, metrics, calibration, trained.gains, workers, queue
    )
