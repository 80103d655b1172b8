"""Score a fit by the measures of its kind of label, and add those that every kind has."""

import math
from dataclasses import replace

import pandas as pd

from crowdgain.models.gold.estimates import Audit
from crowdgain.tasks.kinds.learner import Evaluation, LabelsById
from crowdgain.tasks.train import TrainingResult


def score(trained: TrainingResult, truth: pd.Series | None) -> Evaluation:
    """Gold items are left out of the scores, since they were given their label."""
    data = trained.data
    known = LabelsById(truth, data.ids, data.schema.classes)
    scored = data.learner.score(data.problem, trained.posterior, trained.label, known)
    metrics = {name: value for name, value in scored.metrics.items() if not math.isnan(value)}
    metrics["n_items"] = float(len(data.ids))
    votes = data.problem.votes
    metrics["mean_confidence"] = float(votes.sum(scored.confidence) / votes.n_items)
    if votes.n_votes:
        metrics["n_votes"] = float(votes.n_votes)
        metrics["n_without_votes"] = float(votes.n_unvoted)
        metrics["n_overruled"] = float(votes.sum(scored.overruled))
    if trained.model.audit:
        metrics |= _audit_metrics(trained.model.audit)
    return replace(scored, metrics=metrics)


def _audit_metrics(audit: Audit) -> dict[str, float]:
    metrics = {
        "n_audited": float(len(audit.right)),
        "n_inside_audit": float(audit.n_covered),
        "n_outside_audit": float(audit.n_uncovered),
        "audited_largest_class_accuracy": audit.largest_class_accuracy,
    }
    measures = {"accuracy": audit.accuracy, "majority_accuracy": audit.majority_accuracy}
    for name, interval in (measures | audit.more).items():
        metrics[f"audited_{name}"] = interval.value
        metrics[f"audited_{name}_low"] = interval.low
        metrics[f"audited_{name}_high"] = interval.high
    return metrics
