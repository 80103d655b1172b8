"""One self-contained HTML page about a run. Jinja escapes everything that came from a user."""

from __future__ import annotations

import base64
import hashlib
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd

from crowdgain.models import constants
from crowdgain.models.intervals import wilson_range
from crowdgain.tasks.expert.returned import REVIEW_ID, REVIEW_KEY
from crowdgain.tasks.expert.returned.own_outputs import CHECKED, OUR_LABEL
from crowdgain.tasks.export.summary import (
    audit_caveats,
    audited_measures,
    check_command,
    classifier_in_words,
    largest_class_in_words,
    next_command,
    size_in_words,
    workers_in_words,
)
from crowdgain.tasks.labels.files import needs_parts
from crowdgain.tasks.notes.display import Lines
from crowdgain.tasks.sources.checks import gold_caveats

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results, VoteReview
    from crowdgain.tasks.evaluate.rules import RuleReview
    from crowdgain.tasks.evaluate.workers import WorkerReview

_FOLDER = Path(__file__).parent
_MAX_WORKERS = 5000
_MAX_ITEMS = 100
_MAX_RANKED = 1000
_MAX_NAMED = 12
_MAX_CELLS = 50_000  # in all the workers' confusion matrices
_MAX_CLASSES = 20  # in one of them
_MAX_CHARACTERS = 300


@dataclass(frozen=True)
class Curve:
    name: str
    points: str  # in a 100 x 100 box, for an SVG polyline
    low: float
    high: float
    epochs: int


def render_report(results: Results) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "count": "{:,.0f}".format,
        "percent": "{:.0%}".format,
        "or_blank": lambda number, form: "" if pd.isna(number) else format(number, form),
        "sentence": lambda text: f"{text[:1].upper()}{text[1:]}.",
    }
    labels = results.labels
    audit = results.model.audit
    kind = results.inputs.kind
    ranking = results.ranking
    script = (_FOLDER / "tables.js").read_text("utf-8")
    return environment.get_template("page.html.j2").render(
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        metrics=results.metrics,
        audit=audit,
        audit_caveats=list(audit_caveats(results)),
        largest_class=largest_class_in_words(results.metrics, "audited_" if audit else ""),
        about_classifier=classifier_in_words(results),
        check_command=check_command(results),
        has_page=results.can_be_reviewed,
        advice=results.advice,
        calibration=results.calibration,
        next_command=next_command(results),
        gold_caveats=gold_caveats(results.inputs),
        warnings=results.notes.warnings,
        thresholds=[row for row in results.thresholds if row.n_items],
        classes=labels.classes,
        in_parts=needs_parts(len(labels), len(labels.classes)),
        wording=kind.wording,
        about_scores=kind.about_scores(results.metrics) if "accuracy" in results.metrics else "",
        audited_measures=audited_measures(results),
        ranking=None if ranking is None else ranking.head(_MAX_RANKED).to_dict("records"),
        balance=results.classes.to_dict("records"),
        review=_review(results.review, results.metrics) if results.review else None,
        details=_details(results),
        curves=[_curve(stage, gains) for stage, gains in results.gains.items() if len(gains) > 1],
    )


def _details(results: Results) -> Lines:
    read = [size_in_words(results), *results.notes.what_was_read()]
    chosen = [f"{name}: {why}" for name, why in results.model.fit.choices.items()]
    return [*(("Read", text) for text in read), *(("Chose", text) for text in chosen)]


def _curve(name: str, gains: list[float]) -> Curve:
    low = min(gains)
    high = max(gains)
    heights = 100 - 100 * (np.array(gains) - low) / ((high - low) or 1)
    points = " ".join(
        f"{x:.1f},{y:.1f}" for x, y in zip(np.linspace(0, 100, len(gains)), heights, strict=True)
    )
    return Curve(name, points, low, high, len(gains))


def _review(review: VoteReview, metrics: dict[str, float]) -> dict[str, Any]:
    queue = review.queue
    table = review.workers.table
    guessing = table.loc[review.workers.is_poor, "worker"].tolist()
    nameable = len(guessing) <= _MAX_NAMED and not any("," in name for name in guessing)
    overruled = queue[queue["reason"] == "overruled"].nlargest(_MAX_ITEMS, "confidence")
    return {
        "workers": _workers(review.workers),
        "matrix_classes": review.workers.classes,
        "workers_in_words": workers_in_words(metrics),
        "exclude": nameable and shlex.quote(f"--exclude-workers={','.join(guessing)}"),
        "exclude_list": quote(pd.DataFrame({"worker": guessing}).to_csv(index=False)),
        "pairs": review.agreement.pairs.to_dict("records"),
        "confusions": review.agreement.confusions.to_dict("records"),
        "heat_map": review.agreement.heat_map,
        "agreement": review.agreement.table.to_dict("records"),
        "findings": queue["finding"].value_counts().to_dict(),
        "worst_confusion": review.agreement.worst,
        "is_queue_full": review.is_queue_full,
        "overruled": _items(overruled),
        "doubtful": _items(queue.head(_MAX_ITEMS)),
        "rules": review.rules and _rules(review.rules),
    }


def _rules(rules: RuleReview) -> dict[str, Any]:
    return vars(rules) | {
        "contradicted": _items(rules.contradicted),
        "uncovered": _items(rules.uncovered),
        "words": None if rules.words is None else rules.words.to_dict("records"),
    }


def _workers(workers: WorkerReview) -> list[dict[str, Any]]:
    """The flagged ones first, each with a confusion matrix while there is room.

    A rule gets none, since our labels on its items rest on its own votes.
    """
    order = np.argsort(workers.table["flag"] == "", kind="stable")[:_MAX_WORKERS]
    rows = workers.table.iloc[order].to_dict("records")
    k = workers.confusions.shape[1]
    drawn = _MAX_CELLS // k**2 if 0 < k <= _MAX_CLASSES else 0
    for position, (row, number) in enumerate(zip(rows, order, strict=True)):
        is_drawn = position < drawn and row["kind"] == "worker" and not pd.isna(row["guessing"])
        counts = workers.confusions[number].numpy() if is_drawn else np.zeros((0, 0))
        shares = (100 * counts / counts.sum(1, keepdims=True).clip(1e-9)).round().astype(int)
        row["dot"] = _dot(row)
        row["confusion"] = list(zip(counts.sum(1).tolist(), shares.tolist(), strict=True))
    return list(rows)


def _dot(source: dict[str, Any]) -> dict[str, Any] | None:
    """Its checked accuracy, or its agreement with our labels where few of its votes are checked."""
    is_estimated = not pd.isna(source["guessing"])
    if source["n_checked"] >= (constants.MIN_CHECKED if is_estimated else 1):
        value, low, high = (source[f"checked_accuracy{end}"] for end in ("", "_low", "_high"))
        return {"value": value, "low": low, "high": high, "is_checked": True}
    if not is_estimated:
        return None
    value = min(1.0, max(0.0, source["accuracy"]))
    low, high = wilson_range(value, source["n_votes"])
    return {"value": value, "low": low, "high": high, "is_checked": False}


def _items(queue: pd.DataFrame) -> list[dict[str, Any]]:
    """Of the content, which follows the votes, only the first column is shown."""
    own = queue.drop(columns=[REVIEW_ID, REVIEW_KEY, OUR_LABEL, CHECKED], errors="ignore")
    texts = own.loc[:, "votes":].iloc[:, :2].fillna("")
    long = texts.map(len) > _MAX_CHARACTERS
    texts = texts.mask(long, texts.map(lambda text: text[:_MAX_CHARACTERS] + "…"))
    shown = queue.assign(
        votes=texts["votes"], content=texts.iloc[:, -1] if texts.shape[1] > 1 else ""
    )
    return list(shown.to_dict("records"))
