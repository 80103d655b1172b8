"""A run in a few lines."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdgain.tasks.expert.returned.rounds import audited_ids
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.notes.display import Lines
from crowdgain.tasks.publish import Workspace
from crowdgain.tasks.sources.checks import POOR, doubted_in_words

if TYPE_CHECKING:
    from crowdgain.models.gold.estimates import Audit
    from crowdgain.tasks.evaluate import Results

_MAX_FACTS = 12
_MAX_SHARES = 6
_MAX_NAMED = 3
_CLOSE = 0.1  # a baseline is shown unless the labels' accuracy leads it by more


def summary_lines(results: Results) -> Lines:
    metrics = results.metrics
    choices = dict(results.model.fit.choices)
    of_features = [choices.pop("features", ""), choices.pop("fine-tuning", ""), results.advice]
    by_heading = {
        "Read": _read_lines(results),
        "Warning": results.notes.warnings,
        "Chose": [f"{name}: {why}" for name, why in choices.items()],
        "Features": list(filter(None, of_features)),
        "Labels": _label_lines(results),
        "Workers": _worker_lines(results),
        "Scores": _score_lines(metrics, results.inputs.kind),
        "Audit": _audit_lines(results),
        "More": _next_lines(results),
    }
    return [(heading, text) for heading, texts in by_heading.items() for text in texts]


def _read_lines(results: Results) -> list[str]:
    size = f"{len(results.labels):,} items in {len(results.labels.classes):,} classes"
    if results.review:
        size = (
            "{n_votes:,.0f} votes by {n_workers:,} sources on ".format_map(results.metrics) + size
        )
    facts = results.notes.what_was_read()
    if len(facts) > _MAX_FACTS:
        hidden = f"... {len(facts) - _MAX_FACTS:,} more lines in manifest.json"
        facts = [*facts[: _MAX_FACTS // 2], hidden, *facts[-_MAX_FACTS // 2 :]]
    return [size, *facts]


def _label_lines(results: Results) -> Iterator[str]:
    metrics = results.metrics
    if "n_overruled" in metrics:
        ties = f"; {metrics['n_ties']:,.0f} more had only a tie" if metrics["n_ties"] else ""
        yield f"{metrics['n_overruled']:,.0f} differ from majority vote{ties}"
    if metrics.get("n_without_votes"):
        yield f"{metrics['n_without_votes']:,.0f} items have no votes (n_votes is 0)"
    if metrics["n_not_likeliest"]:
        yield (
            f"on {metrics['n_not_likeliest']:,.0f} of the items the label is not the likeliest "
            f"class, so that no class is lost"
        )
    yield f"mean confidence {metrics['mean_confidence']:.3f}"
    if own := results.inputs.kind.about_labels(metrics):
        yield own
    if "n_labels_changed" in metrics:
        yield (
            "{n_labels_changed:,} changed since the last run; {n_items_added:,} items added, "
            "{n_items_removed:,} removed"
        ).format_map(metrics)
    is_listed = not Workspace(results.out).is_taken("changes.csv")
    if results.changed is not None and len(results.changed) and is_listed:
        is_cut = len(results.changed) < metrics["n_labels_changed"]
        which = f"the first {len(results.changed):,}" if is_cut else "those"
        yield f"changes.csv lists {which} that changed"
    if results.review and results.review.is_queue_full:
        yield f"review.csv stops at {len(results.review.queue):,} rows, and has the most doubtful"
    if metrics.get("n_votes_lost"):
        yield f"{metrics['n_votes_lost']:,.0f} votes of the last run are gone"


def _score_lines(metrics: dict[str, float], kind: Kind) -> Iterator[str]:
    """Ours and the baselines' against the truth."""
    measures = kind.measures(metrics)
    main = next(iter(measures))
    for method, prefix in {"crowdgain": "", **kind.wording.baselines}.items():
        if prefix + main in metrics:
            scores = ", ".join(
                f"{name} {metrics.get(prefix + key, math.nan):.3f}"
                for key, name in measures.items()
            )
            yield f"{method:<13} {scores} on {metrics['n_scored']:,.0f} items"
    if baseline := largest_class_in_words(metrics, ""):
        yield baseline


def largest_class_in_words(metrics: dict[str, float], prefix: str) -> str:
    """Nothing, unless that comes close to the labels. `prefix` starts the metrics' names."""
    baseline = metrics.get(f"{prefix}largest_class_accuracy")
    if not baseline or baseline < metrics[f"{prefix}accuracy"] - _CLOSE:
        return ""
    return f"always answering the largest class would be right {baseline:.0%} of the time"


def audited_measures(audit: Audit, kind: Kind) -> list[str]:
    """Those besides the accuracy."""
    names = {"macro_f1": "macro-F1", **kind.wording.audited}
    return [f"estimated {name}: {audit.more[key].as_decimals()}" for key, name in names.items()]


def _worker_lines(results: Results) -> Iterator[str]:
    if results.review is None:
        return
    yield workers_in_words(results.metrics)
    workers = results.review.workers
    poor = workers.table[workers.is_poor & (workers.table["n_checked"] > 0)]
    for row in poor[poor["finding"] == POOR][:_MAX_NAMED].itertuples():
        yield (
            f"{row.worker!r} is right on {row.checked_accuracy:.0%} of its {row.n_checked:,} "
            f"checked votes, where chance gives {row.chance:.0%}"
        )
    if caveat := doubted_in_words(results.inputs):
        yield caveat


def workers_in_words(metrics: dict[str, float]) -> str:
    n_unchecked = metrics["n_workers_unchecked"]
    unchecked = (
        f"nothing checks {n_unchecked:,.0f} of the {metrics['n_workers']:,.0f} sources, so their "
        f"accuracy is unknown; an audit would show it"
    )
    if n_unchecked == metrics["n_workers"]:
        return unchecked
    found = (
        f"{metrics['n_workers_guessing']:,.0f} of {metrics['n_workers']:,.0f} do no better than "
        f"chance, {metrics['n_workers_copying']:,.0f} look like copies of another, and "
        f"{metrics['n_workers_unjudged']:,.0f} have too few votes to judge"
    )
    return f"{found}; {unchecked}" if n_unchecked else found


def _next_lines(results: Results) -> Iterator[str]:
    if results.review:
        yield f"for the items that most need a vote, run: {next_command(results)}"


def next_command(results: Results) -> str:
    return _sheet_command("next", 200, results)


def audit_command(results: Results) -> str:
    return _sheet_command("audit", 100, results)


def _sheet_command(command: str, n: int, results: Results) -> str:
    """With a name for the sheet that no earlier round has."""
    taken = {Path(origin.name).name for origin in results.inputs.origins}
    names = chain([f"{command}.csv"], (f"{command}-{number}.csv" for number in count(2)))
    sheet = next(name for name in names if name not in taken)
    return shlex.join(["crowdgain", command, str(results.out), "--n", str(n), "--out", sheet])


def audit_caveats(results: Results) -> Iterator[str]:
    """Why the gold labels give no estimate, or what the estimate leaves open."""
    gold = results.inputs.gold
    rounds = results.inputs.audit
    audit = results.model.audit
    if gold is not None and not rounds:
        yield (
            f"the {len(gold):,} gold labels were not drawn at random by `crowdgain audit`, so they "
            f"change only their own items; if they are a random sample, give them to --audit"
        )
    elif gold is not None and not audit:
        yield (
            f"the {len(audited_ids(rounds)):,} audited labels are too few, or not random enough, "
            "to give an estimate"
        )
    if audit and audit.skipped:
        yield (
            f"{sum(each.n_skipped for each in rounds):,} rows above the audit's last answer are "
            f"blank or missing. Their labels could be right or wrong, so the intervals are wider "
            f"and the audit corrects less; fill them in to mend both"
        )
    if audit and audit.n_uncovered:
        yield (
            f"{audit.n_uncovered:,} items were not there for the audit to draw, so it neither "
            f"corrects nor measures them; to cover them, run: {audit_command(results)}"
        )


def _audit_lines(results: Results) -> Iterator[str]:
    audit = results.model.audit
    if audit:
        which = f"{audit.n_covered:,} of the" if audit.n_uncovered else "the"
        yield (
            f"estimated accuracy of {which} other labels: {audit.accuracy}, from "
            f"{len(audit.right):,} audited items, with a 95% interval"
        )
        yield from audited_measures(audit, results.inputs.kind)
        majority_f1 = audit.more["majority_macro_f1"].as_decimals()
        yield f"majority vote: accuracy {audit.majority_accuracy}, macro-F1 {majority_f1}"
        if baseline := largest_class_in_words(results.metrics, "audited_"):
            yield baseline
        shares = list(zip(results.labels.classes, audit.shares, strict=True))
        shares.sort(key=lambda pair: -pair[1].value)
        listed = ", ".join(f"{name} {share}" for name, share in shares[:_MAX_SHARES])
        rest = "; the rest are in manifest.json" if len(shares) > _MAX_SHARES else ""
        yield f"class shares: {listed}{rest}"
    yield from audit_caveats(results)
    if results.review and not audit and "accuracy" not in results.metrics:
        yield f"the accuracy is unknown; to measure it, run: {audit_command(results)}"


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    """A folder stands for its files."""
    names = dict.fromkeys("".join(name.partition("/")[:2]) for name in manifest["files"])
    return [("Files", f"{out}: {', '.join(names)}")]
