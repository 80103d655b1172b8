"""Compare new labels with the published ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.ingest.tables.categoricals import places
from crowdgain.tasks.ingest.tables.set_text import set_text, shown
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.publish import Workspace


class Evidence(NamedTuple):
    """What each item's label rests on, in the order of the labels."""

    n_votes: NDArray[np.int64]
    has_features: NDArray[np.bool_]


@dataclass(frozen=True)
class Changes:
    is_new: NDArray[np.bool_]  # for each item; none is new if nothing is published
    metrics: dict[str, float] = field(default_factory=dict)
    published_metrics: dict[str, float] = field(default_factory=dict)
    classes: str = ""  # how they differ, in words
    # `previous_label` and `previous_confidence` of those that changed, by their place in the labels
    previous: pd.DataFrame | None = None


def changes_since(out: Path, labels: AllLabels, evidence: Evidence, kind: Kind) -> Changes:
    """How these labels differ from those published in `out`, if any are."""
    manifest = Workspace(out).published()
    same_task = not manifest or kind.task == manifest.get("task", "single")
    compared = kind.labels_type.compared if same_task else ["label"]
    columns = ["item", "n_votes", "confidence", *compared]
    try:
        before = pd.read_parquet(out / "labels.parquet", columns=columns, read_dictionary=["label"])
    except (OSError, ValueError):
        return Changes(np.zeros(len(labels.ids), bool))
    position = places(pd.Index(before.pop("item")), labels.ids)
    votes_before = before.pop("n_votes").to_numpy()
    kept = position >= 0
    is_new = np.ones(len(labels.ids), bool)
    is_new[position[kept]] = False
    is_changed = kept.copy()
    if same_task:
        is_changed[kept] = labels.changed(position[kept], before.loc[kept, list(compared)])
    metrics: dict[str, float] = {
        "n_labels_before": len(before),
        "n_labels_changed": int(is_changed.sum()),
        "n_items_added": int(is_new.sum()),
        "n_items_removed": int((~kept).sum()),
    }
    # Item by item, so that a new batch cannot make up for an old file that was cut short.
    votes_now = np.where(kept, evidence.n_votes[position], 0)
    metrics["n_votes_before"] = int(votes_before.sum())
    metrics["n_votes_lost"] = int((votes_before - votes_now).clip(0).sum())
    if had_features := manifest.get("metrics", {}).get("n_with_features"):
        still_have = int(evidence.has_features[position[kept]].sum())
        metrics["n_with_features_before"] = had_features
        metrics["n_with_features_lost"] = max(0, had_features - still_have)
    classes = _in_words(manifest.get("classes", labels.classes), labels.classes)
    published_metrics = manifest.get("metrics", {}) if same_task else {}
    previous = _previous(before[is_changed].set_axis(position[is_changed]).sort_index())
    return Changes(is_new, metrics, published_metrics, classes, previous)


def _previous(rows: pd.DataFrame) -> pd.DataFrame:
    labels = [each if isinstance(each, str) else shown(set_text(each)) for each in rows["label"]]
    columns = {"previous_label": pd.array(labels, "str"), "previous_confidence": rows["confidence"]}
    return pd.DataFrame(columns, rows.index)


def rules_were_edited(out: Path, origins: Sequence[Origin]) -> bool:
    """Whether the labeling functions are all of the published run's inputs that changed."""
    before = {
        (each["role"], each["digest"]) for each in Workspace(out).published().get("inputs", [])
    }
    now = {(each.role, each.digest) for each in origins}
    return {role for role, _ in before - now} == {"functions"}


def losses(metrics: dict[str, float], most: float) -> list[str]:
    """In words, where more than the share `most` of the published evidence is gone."""
    found = []
    for name, what in (("n_votes", "votes"), ("n_with_features", "items' features")):
        lost = metrics.get(f"{name}_lost", 0)
        before = metrics.get(f"{name}_before", 0)
        if lost > most * before:
            found.append(
                f"{lost:,.0f} of the {before:,.0f} {what} behind the published labels are gone "
                f"({lost / before:.0%})"
            )
    return found


def _in_words(before: list[str], now: list[str]) -> str:
    added = [name for name in now if name not in before]
    gone = [name for name in before if name not in now]
    parts = [f"{word} {quoted(some)}" for word, some in (("gain", added), ("lose", gone)) if some]
    return f"the classes {' and '.join(parts)}" if parts else ""
