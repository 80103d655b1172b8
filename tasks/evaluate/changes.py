"""Compare new labels with the published ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.config import Task
from crowdgain.tasks.ingest.categoricals import places
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.publish import Workspace


@dataclass(frozen=True)
class Changes:
    is_new: NDArray[np.bool_]  # for each item; none is new if nothing is published
    metrics: dict[str, float] = field(default_factory=dict)
    published_metrics: dict[str, float] = field(default_factory=dict)
    classes: str = ""  # how they differ, in words


def changes_since(out: Path, labels: AllLabels, task: Task = "single") -> Changes:
    """How these labels differ from those published in `out`, if any are."""
    manifest = Workspace(out).published()
    try:
        before = pd.read_parquet(
            out / "labels.parquet",
            columns=["item", "label", *["score"] * (manifest.get("task") == "ordinal")],
            read_dictionary=["label"],
        )
    except (OSError, ValueError):
        return Changes(np.zeros(len(labels.ids), bool))
    position = places(pd.Index(before.pop("item")), labels.ids)
    kept, is_new = position >= 0, np.ones(len(labels.ids), bool)
    is_new[position[kept]] = False
    same_task = not manifest or task == manifest.get("task", "single")
    changed = labels.n_changed(position[kept], before[kept]) if same_task else int(kept.sum())
    metrics: dict[str, float] = {
        "n_labels_before": len(before),
        "n_labels_changed": changed,
        "n_items_added": int(is_new.sum()),
        "n_items_removed": int((~kept).sum()),
    }
    classes = _in_words(manifest.get("classes", labels.classes), labels.classes)
    return Changes(is_new, metrics, manifest.get("metrics", {}) if same_task else {}, classes)


def _in_words(before: list[str], now: list[str]) -> str:
    added, gone = [c for c in now if c not in before], [c for c in before if c not in now]
    parts = [f"{word} {quoted(some)}" for word, some in (("gain", added), ("lose", gone)) if some]
    return f"the classes {' and '.join(parts)}" if parts else ""
