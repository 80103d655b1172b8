"""One self-contained HTML page about a run. Jinja escapes everything that came from a user."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.ingest.table import Table

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results
    from crowdgain.tasks.evaluate.workers import Workers

_MOST_WORKERS, _MOST_CELLS, _MOST_ITEMS, _MOST_CLASSES = 1000, 100_000, 50, 30


@dataclass(frozen=True)
class Curve:
    name: str
    points: str  # in a 100 x 100 box, for an SVG polyline
    low: float
    high: float
    epochs: int


def render_report(results: Results) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(
        Path(__file__).with_name("report.html.j2").read_text("utf-8")
    )
    labels = results.labels
    counts = np.bincount(labels.chosen, minlength=len(labels.classes))
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])
    histogram = np.histogram(labels.posterior.max(1).clip(0, 1), 10, (0, 1))[0]
    return template.render(
        summary=summary_lines(results),
        metrics=results.metrics,
        classes=labels.classes,
        curves=[_curve(stage, gains) for stage, gains in results.gains.items() if len(gains) > 1],
        balance=[(labels.classes[i], int(counts[i])) for i in commonest],
        confidence=[
            (f"{i / 10:.1f} to {(i + 1) / 10:.1f}", int(n)) for i, n in enumerate(histogram)
        ][::-1],
        calibration=results.calibration,
        review=_review(results.workers, results) if results.workers else None,
    )


def _curve(name: str, gains: list[float]) -> Curve:
    low, high = min(gains), max(gains)
    heights = 100 - 100 * (np.array(gains) - low) / ((high - low) or 1)
    points = " ".join(
        f"{x:.1f},{y:.1f}" for x, y in zip(np.linspace(0, 100, len(gains)), heights, strict=True)
    )
    return Curve(name, points, low, high, len(gains))


def _review(review: Workers, results: Results) -> dict[str, Any]:
    workers = review.table.assign(fine=review.table["flag"] == "")
    workers = workers.sort_values("fine", kind="stable").head(_MOST_WORKERS)
    rows, k = workers.to_dict("records"), review.confusions.shape[1]
    drawn = _MOST_CELLS // k**2 if 0 < k <= _MOST_CLASSES else 0
    for position, (row, number) in enumerate(zip(rows, workers.index, strict=True)):
        counts = review.confusions[number].numpy() if position < drawn else np.zeros((0, 0))
        shares = (100 * counts / counts.sum(1, keepdims=True).clip(1e-9)).round().astype(int)
        row["confusion"] = list(zip(counts.sum(1).tolist(), shares.tolist(), strict=True))
    queue, texts = results.queue, _item_texts(results)
    assert queue is not None
    overruled = queue[queue["reason"] == "overruled"].nlargest(_MOST_ITEMS, "confidence")
    return {
        "workers": rows,
        "n_workers": len(review.table),
        "n_flagged": int((review.table["flag"] != "").sum()),
        "overruled": _with_text(overruled, texts),
        "doubtful": _with_text(queue.head(_MOST_ITEMS), texts),
    }


def _item_texts(results: Results) -> pd.Series:
    """What each item says, where it is text that is already in memory."""
    if plan := results.inputs.plans.get("items"):
        items, columns = results.inputs.items["items"], plan.columns["text"]
        if columns and all(isinstance(part, Table) for part in items.parts):
            return items.frame()[columns[0]].astype("str")
    return pd.Series(dtype="str")


def _with_text(queue: pd.DataFrame, texts: pd.Series) -> list[dict[str, Any]]:
    shown = texts.reindex(queue["item"]).fillna("").str[:200]
    return list(queue.assign(text=shown.to_numpy()).to_dict("records"))
