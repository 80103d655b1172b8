"""A run in about twelve lines, which end with the one best next step. The manifest has the rest."""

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
from crowdgain.tasks.sources.checks import POOR

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results

_MAX_FACTS = 4
_CLOSE = 0.1  # a baseline is shown unless the labels' accuracy leads it by more
_GOOD_ENOUGH = 0.9  # under this accuracy, more of an expert's time is the best next step


def summary_lines(results: Results) -> Lines:
    by_heading = {
        "Read": _read_lines(results),
        "Warning": results.notes.warnings,
        "Labels": _label_lines(results),
        "Features": _feature_lines(results),
        "Sources": _source_lines(results),
        "Scores": _score_lines(results.metrics, results.inputs.kind),
        "Audit": _audit_lines(results),
        "Next": [next_step(results)],
    }
    return [(heading, text) for heading, texts in by_heading.items() for text in texts]


def size_in_words(results: Results) -> str:
    size = f"{len(results.labels):,} items in {len(results.labels.classes):,} classes"
    if not results.review:
        return size
    return "{n_votes:,.0f} votes by {n_workers:,} sources on ".format_map(results.metrics) + size


def _read_lines(results: Results) -> list[str]:
    facts = results.notes.facts
    if len(facts) > _MAX_FACTS:
        hidden = f"and {len(facts) - _MAX_FACTS + 1:,} more notes, which manifest.json has"
        facts = [*facts[: _MAX_FACTS - 1], hidden]
    account = results.notes.votes
    return [size_in_words(results), *facts, *([account.in_words()] if +account.dropped else [])]


def _label_lines(results: Results) -> Iterator[str]:
    metrics = results.metrics
    found = [f"on average they are {metrics['mean_confidence']:.0%} sure"]
    if "n_overruled" in metrics:
        found.append(f"{metrics['n_overruled']:,.0f} differ from majority vote")
    if metrics.get("n_without_votes"):
        found.append(f"{metrics['n_without_votes']:,.0f} items have no votes")
    if own := results.inputs.kind.about_labels(metrics):
        found.append(own)
    if metrics["n_not_likeliest"]:
        found.append(f"{metrics['n_not_likeliest']:,.0f} went to a class that is not the likeliest")
    yield "; ".join(found)
    if "n_labels_changed" in metrics:
        yield "; ".join(_changes(results))
    if results.review and results.review.is_queue_full:
        yield f"review.csv stops at {len(results.review.queue):,} rows, and has the most doubtful"


def _changes(results: Results) -> Iterator[str]:
    metrics = results.metrics
    yield f"{metrics['n_labels_changed']:,} changed since the last run"
    is_listed = not Workspace(results.out).is_taken("changes.csv")
    if results.changed is not None and len(results.changed) and is_listed:
        is_cut = len(results.changed) < metrics["n_labels_changed"]
        yield f"changes.csv lists {f'the first {len(results.changed):,}' if is_cut else 'them'}"
    if metrics["n_items_added"] or metrics["n_items_removed"]:
        yield "{n_items_added:,} items added, {n_items_removed:,} removed".format_map(metrics)
    if metrics["n_votes_lost"]:
        yield f"{metrics['n_votes_lost']:,.0f} votes of the last run are gone"


def _feature_lines(results: Results) -> list[str]:
    choices = results.model.fit.choices
    said = [
        choices.get("features"),
        choices.get("fine-tuning"),
        *classifier_in_words(results),
        results.advice,
    ]
    return list(filter(None, said))


def classifier_in_words(results: Results) -> list[str]:
    """How good the fine-tuned classifier is, by the best evidence that there is."""
    metrics = results.metrics
    said = results.model.fit.choices.get("classifier")
    if "classifier_n_scored" not in metrics:
        return [said] if said else []
    by_truth = (
        f"on {metrics['classifier_n_scored']:,.0f} items that it did not learn from, the "
        f"classifier has {_scores(metrics, results.inputs.kind, 'classifier_')}"
    )
    return [by_truth, said] if said and "audited_classifier_accuracy" in metrics else [by_truth]


def _source_lines(results: Results) -> Iterator[str]:
    if results.review is None:
        return
    found = [workers_in_words(results.metrics)]
    workers = results.review.workers
    poor = workers.table[workers.is_poor & (workers.table["finding"] == POOR)]
    for row in poor[poor["n_checked"] > 0].nlargest(1, "n_checked").itertuples():
        found.append(
            f"{row.worker!r} is right on {row.checked_accuracy:.0%} of its {row.n_checked:,} "
            f"checked votes, where chance gives {row.chance:.0%}"
        )
    yield "; ".join(found)


def workers_in_words(metrics: dict[str, float]) -> str:
    n_workers, n_unchecked = metrics["n_workers"], metrics["n_workers_unchecked"]
    if n_unchecked == n_workers:
        return f"nothing checks the {n_workers:,.0f} sources, so their accuracy is unknown"
    found = [f"{metrics['n_workers_guessing']:,.0f} of {n_workers:,.0f} do no better than chance"]
    others = {
        "n_workers_copying": "look like copies of another",
        "n_workers_unjudged": "have too few votes to judge",
        "n_workers_unchecked": "have nothing to check them",
    }
    found += [f"{metrics[name]:,.0f} {words}" for name, words in others.items() if metrics[name]]
    return "; ".join(found)


def _score_lines(metrics: dict[str, float], kind: Kind) -> Iterator[str]:
    """Ours and the baselines' against the truth."""
    main = next(iter(kind.measures(metrics)))
    for method, prefix in {"crowdgain": "", **kind.wording.baselines}.items():
        if prefix + main in metrics:
            scores = _scores(metrics, kind, prefix)
            yield f"{method:<13} {scores} on {metrics['n_scored']:,.0f} items"
    if baseline := largest_class_in_words(metrics, ""):
        yield baseline


def _scores(metrics: dict[str, float], kind: Kind, prefix: str) -> str:
    measures = kind.measures(metrics).items()
    return ", ".join(f"{name} {metrics.get(prefix + key, math.nan):.3f}" for key, name in measures)


def largest_class_in_words(metrics: dict[str, float], prefix: str) -> str:
    """Nothing, unless that comes close to the labels. `prefix` starts the metrics' names."""
    baseline = metrics.get(f"{prefix}largest_class_accuracy")
    if not baseline or baseline < metrics[f"{prefix}accuracy"] - _CLOSE:
        return ""
    return f"always answering the largest class would be right {baseline:.0%} of the time"


def audited_measures(results: Results) -> list[str]:
    """Those besides the accuracy."""
    audit = results.model.audit
    if audit is None:
        return []
    names = {"macro_f1": "macro-F1", **results.inputs.kind.wording.audited}
    return [f"the {name} is {audit.more[key].as_decimals()}" for key, name in names.items()]


def _audit_lines(results: Results) -> Iterator[str]:
    if audit := results.model.audit:
        which = f"{audit.n_covered:,} of the" if audit.n_uncovered else "the"
        yield (
            f"{len(audit.right):,} checked items put the accuracy of {which} other labels at "
            f"{audit.accuracy}, with 95% confidence"
        )
        of_majority = f"majority vote's accuracy is {audit.majority_accuracy}"
        of_largest_class = largest_class_in_words(results.metrics, "audited_")
        yield "; ".join(filter(None, [*audited_measures(results), of_majority, of_largest_class]))
    yield from audit_caveats(results)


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
            f"the expert skipped {sum(len(each.skipped) for each in rounds):,} of the items. "
            f"Our labels there could be right or wrong, so the intervals are wider and the audit "
            f"corrects less"
        )
    if audit and audit.n_uncovered:
        yield (
            f"{audit.n_uncovered:,} items were not there for the audit to draw, so it neither "
            f"corrects nor measures them"
        )


def next_step(results: Results) -> str:
    """An expert comes first, since nothing else can show a mistake that all sources share."""
    audit = results.model.audit
    check = f"have an expert check some items: {check_command(results)}"
    if not results.review:
        return f"open {results.out / 'report.html'}"
    if not audit and "accuracy" not in results.metrics:
        return f"the accuracy is unknown; to measure it and raise it, {check}"
    if audit and audit.n_uncovered:
        return f"to cover the new items too, {check}"
    if (audit.accuracy.value if audit else results.metrics["accuracy"]) < _GOOD_ENOUGH:
        return f"to raise the accuracy, {check}"
    return f"train on the labels; {results.out / 'report.html'} shows what is still in doubt"


def check_command(results: Results) -> str:
    """The page, or a sheet for a job that is too large for that."""
    if results.can_be_reviewed:
        return _sheet_command("review", "answers", [], results)
    return _sheet_command("audit", "audit", ["--n", "100"], results)


def next_command(results: Results) -> str:
    return _sheet_command("next", "next", ["--n", "200"], results)


def _sheet_command(command: str, stem: str, flags: list[str], results: Results) -> str:
    """With a name for the sheet that no earlier round has."""
    taken = {Path(origin.name).name for origin in results.inputs.origins}
    names = chain([f"{stem}.csv"], (f"{stem}-{number}.csv" for number in count(2)))
    sheet = next(name for name in names if name not in taken)
    return shlex.join(["crowdgain", command, str(results.out), *flags, "--out", sheet])


def file_lines(out: Path, manifest: dict[str, Any]) -> Lines:
    """A folder stands for its files."""
    names = dict.fromkeys("".join(name.partition("/")[:2]) for name in manifest["files"])
    wanted = ["labels.csv", "labels/", "ranking.csv", "labels.jsonl", "preferences.jsonl"]
    wanted += ["dataset/", "classifier/", "report.html"]
    main = [name for name in wanted if name in names]
    return [("Files", f"{out}: {', '.join(main)} and {len(names) - len(main)} more")]
