"""A run in a few lines."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdgain.tasks.display import Lines

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results

_MOST_FACTS, _MOST_SHARES = 12, 6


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
    if "n_workers" in m:
        lines.append(("Workers", workers_in_words(m)))
    for name, prefix in (("crowdgain", ""), ("majority vote", "majority_")):
        if f"{prefix}accuracy" in m:
            scores = f"accuracy {m[f'{prefix}accuracy']:.3f}, Brier score {m[f'{prefix}brier']:.3f}"
            lines.append(("Scores", f"{name:<13} {scores} on {m['n_scored']:,.0f} items"))
    return lines + [("Audit", text) for text in _audit_lines(results)]


def workers_in_words(metrics: dict[str, float]) -> str:
    return (
        f"{metrics['n_workers_guessing']:,.0f} of {metrics['n_workers']:,.0f} do no better than "
        f"chance, {metrics['n_workers_copying']:,.0f} look like copies of another, and "
        f"{metrics['n_workers_unjudged']:,.0f} have too few votes to judge"
    )


def audit_command(out: Path) -> str:
    return shlex.join(["crowdgain", "audit", str(out), "--n", "100", "--out", "audit.csv"])


def audit_caveat(results: Results) -> str:
    """Why the gold labels give no estimate, or what could bias it; nothing if all is well."""
    gold, sample = results.inputs.gold, results.inputs.sample
    if gold is None:
        return ""
    if results.model.audit is None:
        if sample is None:
            return (
                f"the {len(gold):,} gold labels were not drawn at random by `crowdgain audit`, "
                "so they give no estimate"
            )
        return (
            f"the {len(sample.ids):,} audited labels are too few, or not random enough, "
            "to give an estimate"
        )
    if sample and sample.n_blank:
        return (
            f"{sample.n_blank:,} rows of the audit are blank; if they were skipped for being hard, "
            "the estimate is too high"
        )
    return ""


def _audit_lines(results: Results) -> list[str]:
    audit, classes = results.model.audit, results.labels.classes
    caveat = [text] if (text := audit_caveat(results)) else []
    if audit is None:
        measured = "accuracy" in results.metrics or results.review is None
        advice = f"the accuracy is unknown; to measure it, run: {audit_command(results.out)}"
        return caveat + [advice] * (not measured)
    shares = sorted(zip(classes, audit.shares, strict=True), key=lambda pair: -pair[1].value)
    listed = ", ".join(f"{name} {share}" for name, share in shares[:_MOST_SHARES])
    return [
        f"estimated accuracy of the other labels: {audit.accuracy}, from {len(audit.right):,} "
        f"audited items, with a 95% interval",
        f"majority vote: {audit.majority_accuracy}",
        f"class shares: {listed}"
        + "; the rest are in manifest.json" * (len(shares) > _MOST_SHARES),
        *caveat,
    ]


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    names = dict.fromkeys(
        name.partition("/")[0] + "/" * ("/" in name) for name in manifest["files"]
    )
    return [("Files", f"{out}: {', '.join(names)}")]
