"""The fourth step: score the labels, judge the workers and find the doubtful items."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import torch

from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Gate
from crowdgain.tasks.encode.pretrained.advice import encoder_advice
from crowdgain.tasks.evaluate.agreement import Agreement, measure_agreement
from crowdgain.tasks.evaluate.changes import Evidence, changes_since, losses
from crowdgain.tasks.evaluate.confidence import Threshold, thresholds
from crowdgain.tasks.evaluate.new_items import NewItems, check_new_items
from crowdgain.tasks.evaluate.review import review_queue, with_votes_and_content
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.evaluate.workers import WorkerReview, judge_workers
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.model import Model
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.sources.checks import check_sources
from crowdgain.tasks.train import Trained


@dataclass(frozen=True)
class VoteReview:
    workers: WorkerReview
    agreement: Agreement
    queue: pd.DataFrame


@dataclass(frozen=True)
class Results:
    """Everything that a run found, for the export, the report and MLflow."""

    inputs: Inputs
    notes: Notes  # those of the inputs, and those of the later steps
    model: Model
    labels: AllLabels
    metrics: dict[str, float]
    thresholds: list[Threshold]
    gains: dict[str, list[float]]
    review: VoteReview | None  # None where there are no votes
    out: Path
    class_changes: str  # since the published run, in words
    new_items: NewItems
    advice: str  # on an encoder that would probably help


@threads_for()
def evaluate(trained: Trained, inputs: Inputs, out: Path) -> Results:
    """`out` is where the labels will go. It may hold those of an earlier run."""
    data = trained.data
    labels = trained.labels(inputs.ids)
    n_votes = data.problem.votes.per_item[data.input_order].long()
    evidence = Evidence(n_votes.numpy(), data.has_features[data.input_order].numpy())
    changes = changes_since(out, labels, evidence, inputs.kind)
    scored = score(trained, inputs.truth)
    metrics = scored.metrics | changes.metrics | trained.model.fit.metrics
    metrics["n_with_features"] = int(evidence.has_features.sum())

    review = None
    new_items = NewItems()
    if inputs.kind.takes_votes:
        is_new = torch.empty(len(data.ids), dtype=torch.bool)
        is_new[data.input_order] = torch.from_numpy(changes.is_new)
        new_items = check_new_items(trained, is_new, changes.published_metrics)
        queue = with_votes_and_content(review_queue(data, scored), data, inputs)
        plain = trained.plain_votes()
        workers = judge_workers(data, plain, check_sources(inputs))
        review = VoteReview(workers, measure_agreement(trained, plain), queue)
        metrics |= review.workers.metrics | review.agreement.metrics | new_items.metrics

    warnings = [*trained.model.fit.warnings, *(drop.words for drop in new_items.drops)]
    warnings += [f"{loss}; was a file cut short?" for loss in losses(metrics, Gate().max_lost)]
    if changes.classes:
        warnings.append(f"since the published run, {changes.classes}")
    if new_items.shifted:
        warnings.append("the new items have a very different class balance from the earlier ones")
    has_encoder = any(view.encoder.needs_transformers for view in data.views.values())
    return Results(
        inputs=inputs,
        notes=inputs.notes.plus(Notes(warnings=warnings)),
        model=trained.model,
        labels=labels,
        metrics=metrics,
        thresholds=thresholds(scored, data.problem.has_gold, trained.model.audit),
        gains=trained.gains,
        review=review,
        out=out,
        class_changes=changes.classes,
        new_items=new_items,
        advice=encoder_advice(inputs, has_encoder, n_votes),
    )
