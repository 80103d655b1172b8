"""Score a fit by the measures of its task."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd

from crowdgain.models.sets.ballots import SetProblem
from crowdgain.tasks.encode.votes import class_numbers, class_table
from crowdgain.tasks.evaluate.rating_scores import true_values, with_rating_scores
from crowdgain.tasks.evaluate.scores import Evaluation, audit_metrics, score_classes
from crowdgain.tasks.evaluate.set_scores import score_sets
from crowdgain.tasks.train import Trained


def score(trained: Trained, truth: pd.Series | None) -> Evaluation:
    """Gold items are left out of the scores, since they were given their label."""
    data, posterior, problem = trained.data, trained.posterior, trained.data.problem
    ids, classes, gold, n_votes = (
        data.ids,
        pd.Index(data.classes),
        problem.has_gold,
        problem.votes.per_item,
    )
    if isinstance(problem, SetProblem):
        table = class_table(truth, ids, data.classes).masked_fill(gold[:, None], -1)
        scored = score_sets(trained.posterior_in_memory, problem.votes, table, classes)
    else:
        numbers = class_numbers(truth, ids, data.classes).masked_fill_(gold, -1)
        scored = score_classes(posterior, problem.votes, numbers, classes)
        if (scale := problem.scale) is not None:
            values = true_values(truth, ids, data.classes, scale).masked_fill(gold, math.nan)
            scored = with_rating_scores(scored, posterior, problem.votes, values, scale)
    metrics = {
        "n_items": float(len(ids)),
        "mean_confidence": float(scored.confidence.double().mean()),
    }
    if n_votes.any():
        metrics |= {
            "n_votes": float(n_votes.double().sum()),
            "n_without_votes": float((n_votes == 0).sum()),
            "n_overruled": float(scored.overruled.sum()),
        }
    known = {name: value for name, value in scored.metrics.items() if not math.isnan(value)}
    return replace(scored, metrics=known | metrics | audit_metrics(trained.model.audit))
