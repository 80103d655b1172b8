"""Whether a scheduled run may replace the published labels and the champion model."""

from collections.abc import Sequence

from crowdgain.tasks.config import Gate
from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.evaluate.changes import losses
from crowdgain.tasks.evaluate.new_items import Drop


def gate_failures(
    metrics: dict[str, float], gate: Gate, class_changes: str = "", drops: Sequence[Drop] = ()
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
        for loss in losses(metrics, gate.max_lost)
    ]
    failures += [drop.words for drop in drops if drop.share > gate.max_new_drop]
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
