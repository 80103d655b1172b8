"""Compare new labels with the published ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.columns import Column, SparseColumn
from crowdgain.tasks.evaluate.published import Published, label_texts, read_published
from crowdgain.tasks.evaluate.review import MAX_ROWS
from crowdgain.tasks.ingest.files.opener import Origin
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.publish import Workspace
from crowdgain.tasks.train import TrainingResult

_EVIDENCE = {"n_votes": "votes", "n_with_features": "items' features"}


@dataclass(frozen=True)
class Changes:
    is_new: Column  # a mask of the items; none is new if nothing is published
    metrics: dict[str, float] = field(default_factory=dict)
    published_metrics: dict[str, float] = field(default_factory=dict)
    classes: str = ""  # how they differ, in words
    # `previous_label` and `previous_confidence` of those that changed, by their encoded number
    previous: pd.DataFrame | None = None


def changes_since(out: Path, trained: TrainingResult) -> Changes:
    """How these labels differ from those published in `out`, if any are."""
    data = trained.data
    votes = data.problem.votes
    like = data.schema.no_labels()
    manifest = Workspace(out).published()
    same_task = not manifest or data.schema.kind.task == manifest.get("task", "single")
    compared = like.compared if same_task else ["label"]
    before = read_published(out, data.ids, ["confidence", *compared])
    if before is None:
        return Changes(SparseColumn.mask(votes.n_items))
    compare = partial(_compared, like if same_task else None)
    is_new, is_changed = votes.column(compare, trained.posterior, trained.label, before.rows)
    n_kept, votes_kept, votes_now, still_have = votes.total(_kept, before.rows, data.has_features)
    metrics: dict[str, float] = {
        "n_labels_before": before.n_items,
        "n_labels_changed": int(votes.sum(is_changed)),
        "n_items_added": votes.n_items - n_kept,
        "n_items_removed": before.n_items - n_kept,
        "n_votes_before": before.n_votes,
        "n_votes_lost": before.n_votes - votes_kept,
        "n_votes_gained": votes_now - votes_kept,  # on the published items
    }
    if had_features := manifest.get("metrics", {}).get("n_with_features"):
        metrics["n_with_features_before"] = had_features
        metrics["n_with_features_lost"] = max(0, had_features - still_have)
        metrics["n_with_features_gained"] = max(0, still_have - had_features)
    classes = _in_words(manifest.get("classes", like.classes), like.classes)
    new_strays = set(data.schema.reading["strays"]) - set(manifest.get("strays", ()))
    cut_off = sorted(s for s in new_strays if any(name.startswith(s) for name in like.classes))
    if cut_off and not classes:
        classes = f"the new answer {cut_off[0]!r} is the start of a class, as in a cut-off file"
    published_metrics = manifest.get("metrics", {}) if same_task else {}
    changed = votes.highest(MAX_ROWS, _earliest_changed, is_changed, data.place)
    return Changes(is_new, metrics, published_metrics, classes, _previous(before, changed))


def _compared(
    like: Labels | None, votes: Any, posterior: Tensor, label: Tensor, before: pd.DataFrame
) -> tuple[Tensor, Tensor]:
    """Masks of the new items, and of those whose label changed. Without `like`, all have."""
    is_kept = before["n_votes"].notna().to_numpy(copy=True)
    is_changed = is_kept.copy()
    if like is not None:
        labels = like.of_block(posterior, label, votes.per_item)
        is_changed[is_kept] = labels.differ(np.flatnonzero(is_kept), before[is_kept])
    return torch.from_numpy(~is_kept), torch.from_numpy(is_changed)


def _kept(votes: Any, before: pd.DataFrame, has_features: Tensor) -> tuple[int, ...]:
    """The published items that are still there; their earlier votes that are, and all their votes;
    and those of them with features."""
    had = torch.tensor(before["n_votes"].to_numpy())
    is_kept = ~had.isnan()
    # Item by item, so that a new batch cannot make up for an old file that was cut short.
    n_votes = had.minimum(votes.per_item)[is_kept].sum(dtype=torch.float64)
    n_now = int(votes.per_item[is_kept].sum(dtype=torch.float64))
    return int(is_kept.sum()), int(n_votes), n_now, int((is_kept & has_features).sum())


def _earliest_changed(_: object, is_changed: Tensor, place: Tensor) -> Tensor:
    return (-place.double()).where(is_changed, math.nan)


def _previous(before: Published, changed: Tensor) -> pd.DataFrame:
    rows = before.take(changed.numpy()).set_axis(changed.numpy())
    labels = label_texts(rows["label"])
    return pd.DataFrame({"previous_label": labels, "previous_confidence": rows["confidence"]})


def rules_were_edited(out: Path, origins: Sequence[Origin]) -> bool:
    """Whether the labeling functions are all of the published run's inputs that changed."""
    before = {
        (each["role"], each["digest"]) for each in Workspace(out).published().get("inputs", [])
    }
    now = {(each.role, each.digest) for each in origins}
    return {role for role, _ in before - now} == {"functions"}


def total_losses(metrics: dict[str, float], earlier: Mapping[str, float]) -> dict[str, float]:
    """What this run lost, and what `earlier` runs lost that has not come back."""
    return {
        name: metrics.get(f"{name}_lost", 0)
        + max(0, earlier.get(name, 0) - metrics.get(f"{name}_gained", 0))
        for name in _EVIDENCE
    }


def losses(metrics: dict[str, float], most: float, earlier: Mapping[str, float]) -> list[str]:
    """In words, where more than the share `most` of the published evidence is gone."""
    found = []
    for name, lost in total_losses(metrics, earlier).items():
        before = metrics.get(f"{name}_before", 0) + earlier.get(name, 0)
        if lost > most * before:
            by_earlier = lost - metrics.get(f"{name}_lost", 0)
            found.append(
                f"{lost:,.0f} of the {before:,.0f} {_EVIDENCE[name]} behind the published labels "
                f"are gone ({lost / before:.0%})"
            )
            if by_earlier:
                found[-1] += f", {by_earlier:,.0f} of them in earlier runs"
    return found


def _in_words(before: list[str], now: list[str]) -> str:
    added = [name for name in now if name not in before]
    gone = [name for name in before if name not in now]
    parts = [f"{word} {quoted(some)}" for word, some in (("gain", added), ("lose", gone)) if some]
    return f"the classes {' and '.join(parts)}" if parts else ""
