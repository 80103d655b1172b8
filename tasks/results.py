"""Everything that a run found, gathered for the export, the report and MLflow."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import torch

from crowdgain.tasks.encode import Encoded, class_numbers
from crowdgain.tasks.evaluate import evaluate, score_against
from crowdgain.tasks.ingest import Inputs
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.review import Review, review
from crowdgain.tasks.train import Model, Trained, labels_in_input_order
from crowdgain.tasks.two_views import TwoViewInputs, TwoViews


@dataclass(frozen=True)
class Results:
    inputs: Inputs | TwoViewInputs
    model: Model | TwoViews
    labels: Labels
    metrics: dict[str, float]
    calibration: list[tuple[float, float, int]]
    gains: dict[str, list[float]]
    choices: dict[str, str] = field(default_factory=dict)
    review: Review | None = None  # None where there are no votes


def gather_results(
    inputs: Inputs, encoded: Encoded, trained: Trained, gains: dict[str, list[float]], out: Path
) -> Results:
    problem = encoded.problem
    truth = class_numbers(inputs.truth, encoded.ids, inputs.classes)
    evaluation = evaluate(trained.posterior, problem.votes, truth, problem.gold)
    reviewed = review(encoded, trained.posterior, evaluation)
    labels = labels_in_input_order(inputs, encoded, trained)
    metrics = evaluation.metrics | {"n_workers": len(encoded.workers)} | changes_since(out, labels)
    if reviewed.alpha == reviewed.alpha:
        metrics["krippendorff_alpha"] = reviewed.alpha
    choices = trained.model.fit.choices
    for warning in trained.model.fit.warnings:
        inputs.notes.warn(warning)
    return Results(
        inputs, trained.model, labels, metrics, evaluation.calibration, gains, choices, reviewed
    )


def gather_two_view_results(
    inputs: TwoViewInputs, model: TwoViews, labels: Labels, gains: dict[str, list[float]], out: Path
) -> Results:
    truth, gold = (
        class_numbers(known, labels.ids, labels.classes) for known in (inputs.truth, inputs.gold)
    )
    metrics, calibration = score_against(
        torch.from_numpy(labels.posterior), truth.masked_fill(gold >= 0, -1)
    )
    metrics |= {
        "n_items": len(labels.ids),
        "mean_confidence": float(labels.posterior.max(1).mean()),
    }
    return Results(inputs, model, labels, metrics | changes_since(out, labels), calibration, gains)


def changes_since(out: Path, labels: Labels) -> dict[str, float]:
    """How these labels differ from those published in `out`, if any are."""
    try:
        before = pd.read_parquet(out / "labels.parquet", columns=["item", "label"])
    except (OSError, ValueError):
        return {}
    position = labels.ids.get_indexer(before["item"])
    kept = position >= 0
    was = pd.Index(labels.classes).get_indexer(before["label"])[kept]
    return {
        "n_labels_before": len(before),
        "n_labels_changed": int((labels.chosen[position[kept]] != was).sum()),
        "n_items_added": len(labels.ids) - int(kept.sum()),
        "n_items_removed": int((~kept).sum()),
    }
