"""The fourth step: score the labels, judge the workers and find the doubtful items."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from crowdgain.models.gold.sample import Sample
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import Gate
from crowdgain.tasks.encode.pretrained.advice import encoder_advice
from crowdgain.tasks.evaluate.agreement import Agreement, measure_agreement
from crowdgain.tasks.evaluate.changes import changes_since, losses, rules_were_edited
from crowdgain.tasks.evaluate.classes import class_table
from crowdgain.tasks.evaluate.confidence import Bin, Threshold, calibration, thresholds
from crowdgain.tasks.evaluate.new_items import NewItems, check_new_items
from crowdgain.tasks.evaluate.review import MAX_ROWS, changed_labels, for_checking, review_queue
from crowdgain.tasks.evaluate.rules import RuleReview, review_rules
from crowdgain.tasks.evaluate.scoring import score
from crowdgain.tasks.evaluate.workers import WorkerReview, judge_workers
from crowdgain.tasks.expert.page.refit import can_be_reviewed
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.kinds.learner import Evaluation
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.model import Model
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.publish import WORKSHEETS, Workspace
from crowdgain.tasks.train import TrainingResult


@dataclass(frozen=True)
class VoteReview:
    workers: WorkerReview
    agreement: Agreement
    queue: pd.DataFrame
    rules: RuleReview | None

    @property
    def is_queue_full(self) -> bool:
        return len(self.queue) >= MAX_ROWS

    @property
    def metrics(self) -> dict[str, float]:
        return self.workers.metrics | self.agreement.metrics


@dataclass(frozen=True)
class Results:
    """Everything that a run found, for the export, the report and MLflow."""

    inputs: Inputs
    notes: Notes  # those of the inputs, and those of the later steps
    trained: TrainingResult
    labels: AllLabels
    metrics: dict[str, float]
    thresholds: list[Threshold]
    calibration: list[Bin]
    classes: pd.DataFrame  # classes.csv, for all the items together
    review: VoteReview | None  # None where there are no votes
    out: Path
    changed: pd.DataFrame | None  # the labels that differ from the published ones, if any are
    class_changes: str  # since the published run, in words
    new_items: NewItems
    advice: str  # on an encoder that would probably help

    @property
    def model(self) -> Model:
        return self.trained.model

    @property
    def ranking(self) -> pd.DataFrame | None:
        return self.trained.data.learner.ranking(self.model.fit)

    @property
    def can_be_reviewed(self) -> bool:
        return can_be_reviewed(self.inputs)

    @property
    def gains(self) -> dict[str, list[float]]:
        return self.trained.gains


@threads_for()
def evaluate(trained: TrainingResult, inputs: Inputs, out: Path) -> Results:
    """`out` is where the labels will go. It may hold those of an earlier run."""
    data = trained.data
    votes = data.problem.votes
    changes = changes_since(out, trained)
    scored = score(trained, inputs.truth)
    metrics = scored.metrics | changes.metrics | trained.model.fit.metrics
    metrics["n_with_features"] = int(votes.sum(data.has_features))
    metrics |= inputs.data.asked.metrics if inputs.data.asked else {}
    labels = trained.labels()
    metrics["n_not_likeliest"] = int(labels.favoured_sizes().sum())

    review = None
    new_items = NewItems()
    if inputs.kind.takes_votes:
        new_items = check_new_items(trained, changes.is_new, changes.published_metrics)
        review = _review(trained, inputs, scored)
        metrics |= review.metrics | new_items.metrics

    warnings = [*trained.model.fit.warnings, *(drop.words for drop in new_items.drops)]
    if not rules_were_edited(out, inputs.origins):  # else their votes are meant to change
        warnings += [
            f"{loss}; was a file cut short?" for loss in losses(metrics, Gate().max_lost, {})
        ]
    if changes.classes:
        warnings.append(f"since the published run, {changes.classes}")
    if new_items.shifted:
        warnings.append("the new items have a very different class balance from the earlier ones")
    changed = None
    for name in filter(Workspace(out).is_taken, WORKSHEETS):
        warnings.append(_kept_in_words(out / name, inputs))
    if changes.previous is not None:
        changed = for_checking(changed_labels(changes.previous, data, scored), data, inputs)
    has_encoder = any(view.encoder.needs_transformers for view in data.views.values())
    return Results(
        inputs=inputs,
        notes=inputs.notes.plus(Notes(warnings=warnings)),
        trained=trained,
        labels=labels,
        metrics=metrics,
        thresholds=thresholds(scored, data.problem, trained.model.audit, Sample(data.draws).pool),
        calibration=calibration(scored, trained.model.audit),
        classes=class_table(trained),
        review=review,
        out=out,
        changed=changed,
        class_changes=changes.classes,
        new_items=new_items,
        advice=encoder_advice(inputs, has_encoder, votes),
    )


def _kept_in_words(sheet: Path, inputs: Inputs) -> str:
    kept = f"{sheet} has someone's own work, so it stays as it is; move it, to get a new one"
    is_gold = any(Path(origin.name).resolve() == sheet.resolve() for origin in inputs.origins)
    return kept if is_gold else f"{kept}. Its labels count only if you give it to --gold"


def _review(trained: TrainingResult, inputs: Inputs, scored: Evaluation) -> VoteReview:
    data = trained.data
    plain = trained.plain_votes()
    workers = judge_workers(trained, plain, inputs)
    return VoteReview(
        workers=workers,
        agreement=measure_agreement(trained, plain),
        queue=for_checking(review_queue(trained, scored), data, inputs),
        rules=review_rules(trained, inputs, scored, workers.table),
    )
