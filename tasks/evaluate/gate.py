"""Whether a scheduled run may replace the published labels and the champion model."""

from collections.abc import Mapping, Sequence

from crowdgain.tasks.config import Gate
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.evaluate.changes import losses
from crowdgain.tasks.evaluate.new_items import Drop


def gate_failures(
    metrics: dict[str, float],
    gate: Gate,
    class_changes: str = "",
    drops: Sequence[Drop] = (),
    earlier_losses: Mapping[str, float] | None = None,
) -> list[str]:
    """The reasons to hold a run back; none if it passes."""
    failures = []
    if class_changes and not gate.allow_class_changes:
        failures.append(f"{class_changes}, and allow_class_changes is off")
    if before := metrics.get("n_labels_before"):
        share = (metrics["n_labels_changed"] + metrics["n_items_removed"]) / before
        if share > gate.max_changed:
            failures.append(
                f"{share:.1%} of the published labels would change or vanish, over max_changed of "
                f"{gate.max_changed:.1%}"
            )
    failures += [
        f"{loss}, over max_lost of {gate.max_lost:.0%}; if they were removed on purpose, raise "
        f"tracking.gate.max_lost for this run"
        for loss in losses(metrics, gate.max_lost, earlier_losses or {})
    ]
    failures += [drop.words for drop in drops if drop.share > gate.max_new_drop]
    for measure, least in (("accuracy", gate.min_accuracy), ("macro_f1", gate.min_macro_f1)):
        if least is not None and (failure := _too_low(metrics, measure, least)):
            failures.append(failure)
    return failures


def _too_low(metrics: dict[str, float], measure: str, least: float) -> str:
    """An audit says nothing of later items, so the bar must be met even if those are all wrong."""
    name = measure if measure in metrics else f"audited_{measure}"
    if name not in metrics:
        return f"min_{measure} is set, but there is no truth or audit to measure it by"
    said = f"{name.replace('_', ' ').replace('macro f1', 'macro-F1')} is {metrics[name]:.3f}"
    if metrics[name] < least:
        return f"{said}, under min_{measure} of {least:g}"
    n_outside = 0 if name == measure else metrics.get("n_outside_audit", 0)
    n_inside = metrics.get("n_inside_audit", 1)
    if metrics[name] * n_inside / (n_inside + n_outside) < least:
        return (
            f"{said}, but it does not cover {n_outside:,.0f} items, so min_{measure} of "
            f"{least:g} may not be met; publish with `crowdgain run`, draw another audit, and add "
            f"it to `gold`"
        )
    return ""


def gate_scores(metrics: dict[str, float]) -> str:
    """How good the labels were measured to be, if they were."""
    if "accuracy" in metrics:
        return "against the truth, accuracy {accuracy:.3f} and macro-F1 {macro_f1:.3f}".format_map(
            metrics
        )
    if "audited_accuracy" in metrics:
        return (
            "accuracy {audited_accuracy:.3f} and macro-F1 {audited_macro_f1:.3f}, on the "
            "{n_inside_audit:,.0f} items that the audit covers"
        ).format_map(metrics)
    return ""


def gate_limits(results: Results) -> str:
    """What the gate could not see in this run."""
    metrics = results.metrics
    checked = results.new_items.checked
    if "n_labels_before" not in metrics:
        return "nothing was published before, so it had no labels or classes to compare with"
    if not (n := metrics["n_items_added"]):
        return "it sees only changes, and not a mistake that the published labels have too"
    if not checked:
        return (
            f"it could not check the {n:,.0f} new items: that takes ten or more, with features or "
            "with several votes each, that usually agree"
        )
    unseen = "a mistake that all their workers share, such as swapped classes"
    if "the features" in checked:
        unseen = "a mistake that the votes and the features share"
    return (
        f"it checked that the votes on the {n:,.0f} new items agree with "
        f"{' and with '.join(checked)}; it cannot see {unseen}"
    )
