"""A run in a few lines."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdgain.tasks.display import Lines

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results

_MOST_FACTS = 12


def summary_lines(results: Results) -> Lines:
    m, notes = results.metrics, results.inputs.notes
    size = f"{m['n_items']:,.0f} items in {len(results.labels.classes):,} classes"
    if "n_votes" in m:
        size = f"{m['n_votes']:,.0f} votes by {m['n_workers']:,.0f} sources on {size}"
    facts = notes.facts
    if len(facts) > _MOST_FACTS:
        hidden = f"... {len(facts) - _MOST_FACTS:,} more lines in manifest.json"
        facts = [*facts[: _MOST_FACTS // 2], hidden, *facts[-_MOST_FACTS // 2 :]]
    lines = [("Read", text) for text in (size, *facts)]
    lines += [("Warning", warning) for warning in notes.warnings]
    lines += [("Chose", f"{name}: {why}") for name, why in results.model.fit.choices.items()]
    if "n_overruled" in m:
        ties = f"; {m['n_ties']:,.0f} more had only a tie" if m["n_ties"] else ""
        lines.append(("Labels", f"{m['n_overruled']:,.0f} differ from majority vote{ties}"))
    if m.get("n_without_votes"):
        lines.append(("Labels", f"{m['n_without_votes']:,.0f} items have no votes (n_votes is 0)"))
    lines.append(("Labels", f"mean confidence {m['mean_confidence']:.3f}"))
    if "n_labels_changed" in m:
        changed = f"{m['n_labels_changed']:,.0f} changed since the last run"
        lines.append(
            (
                "Labels",
                f"{changed}; {m['n_items_added']:,.0f} items added, "
                f"{m['n_items_removed']:,.0f} removed",
            )
        )
    for name, prefix in (("crowdgain", ""), ("majority vote", "majority_")):
        if f"{prefix}accuracy" in m:
            scores = f"accuracy {m[f'{prefix}accuracy']:.3f}, Brier score {m[f'{prefix}brier']:.3f}"
            lines.append(("Scores", f"{name:<13} {scores} on {m['n_scored']:,.0f} items"))
    return lines


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    names = dict.fromkeys(
        name.partition("/")[0] + "/" * ("/" in name) for name in manifest["files"]
    )
    return [("Files", f"{out}: {', '.join(names)}")]
