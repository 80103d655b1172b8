"""Score a fit by the measures of its kind of label, and add those that every kind has."""

import math
from dataclasses import replace

import pandas as pd

from crowdgain.models.gold.estimates import Audit
from crowdgain.models.training.take_away import TakeAway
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
    if trained.classifier and truth is not None:
        metrics |= _classifier_metrics(trained, trained.classifier, truth)
    return replace(scored, metrics=metrics)


def _classifier_metrics(
    trained: TrainingResult, classifier: TakeAway, truth: pd.Series
) -> dict[str, float]:
    """On the items with a truth that it did not learn from."""
    data = trained.data
    ids = pd.Index(data.ids[classifier.tested.numpy()])
    known = LabelsById(truth[truth.index.isin(ids)], ids, data.schema.classes)
    label = trained.model.fit.likeliest(classifier.forecast)
    problem = data.problem.take(classifier.tested)
    found = data.learner.score(problem, classifier.forecast, label, known).metrics
    names = [*data.schema.kind.measures(found), "n_scored"]
    return {f"classifier_{name}": found[name] for name in names if name in found}


def _audit_metrics(audit: Audit) -> dict[str, float]:
    metrics = {
        "n_audited": float(len(audit.right)),
        "n_inside_audit": float(audit.n_covered),
        "n_outside_audit": float(audit.n_uncovered),
        "audited_largest_class_accuracy": audit.largest_class_accuracy,
    }
    measures = {"accuracy": audit.accuracy, "majority_accuracy": audit.majority_accuracy}
    for name, interval in (measures | audit.more).items():
        metrics |= interval.as_metrics(f"audited_{name}")
    return metrics
