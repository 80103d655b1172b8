"""Compare new labels with the published ones."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from crowdgain.tasks.labels import Labels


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
