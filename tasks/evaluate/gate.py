"""Whether a scheduled run may replace the published labels and the champion model."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import NamedTuple

from crowdgain.tasks.config import Gate
from crowdgain.tasks.publish import Workspace


class Unchanged(Exception):
    """The gate has already judged this data and config."""


class Verdict(NamedTuple):
    passed: bool
    reason: str


def gate_failures(metrics: dict[str, float], gate: Gate) -> list[str]:
    """The reasons to hold a run back; none if it passes."""
    failures = []
    if before := metrics.get("n_labels_before"):
        share = (metrics["n_labels_changed"] + metrics["n_items_removed"]) / before
        if share > gate.max_changed:
            failures.append(
                f"{share:.1%} of the published labels would change or vanish, over max_changed of "
                f"{gate.max_changed:.1%}"
            )
    if gate.min_accuracy is not None:
        name = "accuracy" if "accuracy" in metrics else "audited_accuracy"
        if name not in metrics:
            failures.append("min_accuracy is set, but there is no truth or audit to measure it by")
        elif metrics[name] < gate.min_accuracy:
            failures.append(
                f"{name.replace('_', ' ')} is {metrics[name]:.3f}, under min_accuracy of "
                f"{gate.min_accuracy:g}"
            )
    return failures


def _state(space: Workspace, fingerprint: str) -> dict[str, object]:
    # The published run is part of it, so that publishing by hand gets a held-back run tried again.
    return {
        "format_version": 1,
        "fingerprint": fingerprint,
        "published": space.published().get("mlflow_run_id"),
    }


def already_judged(space: Workspace, fingerprint: str) -> bool:
    whole = all((space.out / name).exists() for name in space.published().get("files", []))
    with suppress(OSError, ValueError):
        return whole and json.loads((space.private / "judged.json").read_text()) == _state(
            space, fingerprint
        )
    return False


def mark_judged(space: Workspace, fingerprint: str) -> None:
    (space.private / "judged.json").write_text(json.dumps(_state(space, fingerprint)))
