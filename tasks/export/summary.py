"""A run in a few lines."""

from __future__ import annotations

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdgain.tasks.display import Lines

if TYPE_CHECKING:
    from crowdgain.models.estimates import Audit
    from crowdgain.tasks.evaluate import Results

_MOST_FACTS, _MOST_SHARES = 12, 6
_METHODS = {
    "crowdgain": "",
    "majority vote": "majority_",
    "mean vote": "mean_vote_",
    "median vote": "median_vote_",
}
_MEASURES = (
    {"rmse": "RMSE", "mae": "MAE", "weighted_kappa": "weighted kappa"},
    {
        "micro_f1": "micro-F1",
        "macro_f1": "macro-F1",
        "accuracy": "whole set",
        "brier": "Brier score",
    },
    {"accuracy": "accuracy", "brier": "Brier score"},
)
_AUDITED = {"mae": "mean distance of `score` from the truth", "micro_f1": "micro-F1"}


def summary_lines(results: Results) -> Lines:
    m, notes = results.metrics, results.inputs.notes
    size = f"{m['n_items']:,.0f} items in {len(results.labels.classes):,} classes"
    if "n_votes" in m:
        size = f"{m['n_votes']:,.0f} votes by {m['n_workers']:,.0f} sources on {size}"
    facts = notes.what_was_read()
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
    if "mean_spread" in m:
        lines.append(
            ("Labels", f"`score` is the expected rating, give or take {m['mean_spread']:.2g}")
        )
    if "mean_set_size" in m:
        lines.append(("Labels", f"{m['mean_set_size']:.2f} classes an item on average"))
    if "n_labels_changed" in m:
        changed = f"{m['n_labels_changed']:,.0f} changed since the last run"
        lines.append(
            (
                "Labels",
                f"{changed}; {m['n_items_added']:,.0f} items added, "
                f"{m['n_items_removed']:,.0f} removed",
            )
        )
    if m.get("n_votes_lost"):
        lines.append(("Labels", f"{m['n_votes_lost']:,.0f} votes of the last run are gone"))
    if "n_workers" in m:
        lines.append(("Workers", workers_in_words(m)))
    lines += [("Scores", text) for text in score_lines(m)]
    return lines + [("Audit", text) for text in _audit_lines(results)]


def score_lines(metrics: dict[str, float]) -> list[str]:
    """Ours and the baselines' against the truth, by the measures of the task."""
    measures = next((each for each in _MEASURES if next(iter(each)) in metrics), {})
    return [
        f"{name:<13} "
        + ", ".join(
            f"{words} {metrics.get(prefix + key, math.nan):.3f}" for key, words in measures.items()
        )
        + f" on {metrics['n_scored']:,.0f} items"
        for name, prefix in _METHODS.items()
        if measures and prefix + next(iter(measures)) in metrics
    ]


def audited_measures(audit: Audit) -> list[str]:
    """Those of the task, besides the accuracy."""
    return [
        f"estimated {_AUDITED[name]}: {each.value:.2f} ({each.low:.2f} to {each.high:.2f})"
        for name, each in audit.more.items()
    ]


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
        *audited_measures(audit),
        f"class shares: {listed}"
        + "; the rest are in manifest.json" * (len(shares) > _MOST_SHARES),
        *caveat,
    ]


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    names = dict.fromkeys(
        name.partition("/")[0] + "/" * ("/" in name) for name in manifest["files"]
    )
    return [("Files", f"{out}: {', '.join(names)}")]
