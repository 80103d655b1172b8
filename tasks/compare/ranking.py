"""Rank the variants of a comparison, as a table, text and a plot."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.compare import LABEL_FREE, Outcome, Variant

RANKED_BY = ("rmse", "micro_f1", "accuracy", "audited_accuracy", LABEL_FREE)  # the first there is
_SHOWN = (
    *("rmse", "micro_f1", "accuracy", "macro_f1", "brier", LABEL_FREE),
    *("audited_accuracy", "audited_macro_f1"),
)
_STANDARD_ERRORS = 2


class Ranking(NamedTuple):
    table: pd.DataFrame  # a row a variant, with the mean and spread over seeds; the best first
    by: str
    errors: list[str]

    @property
    def leaders(self) -> list[str]:
        """The first variant, and those that are within noise of it."""
        return list(self.table["variant"][self.table["leader"]])

    def verdict(self) -> str:
        first, *tied = self.leaders
        if tied:
            return f"no clear best: {first} is within noise of {', '.join(tied)}"
        if self.table[self.by].count() < 2:
            return f"only {first} has a score, so there is nothing to compare"
        return f"{first} is the best, by more than noise"


def rank(variants: list[Variant], outcomes: list[Outcome]) -> Ranking:
    pairs = list(zip(variants, outcomes, strict=True))
    errors = list(dict.fromkeys(f"{v.name}: {o.error}" for v, o in pairs if o.error))
    if all(outcome.error for outcome in outcomes):
        raise CrowdgainError(f"every run failed; {errors[0]}")
    runs = pd.DataFrame(
        [{"variant": v.name, "failed": bool(o.error), **o.metrics} for v, o in pairs]
    )
    by = next(name for name in RANKED_BY if name in runs)
    groups = runs.groupby("variant", sort=False)
    table = pd.DataFrame({"runs": groups.size(), "failed": groups["failed"].sum()})
    for name in _SHOWN:
        if name in runs:
            table[name] = groups[name].mean()
            table[f"{name}_sd"] = groups[name].std()
    table["seconds"] = groups["seconds"].mean()
    order = [by]
    if by == "audited_accuracy":
        table = table.join(groups[[f"{by}_low", f"{by}_high"]].mean())
        order.append(LABEL_FREE)  # a small audit often gives ties
    table = table.sort_values(order, ascending=by == "rmse", kind="stable").reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    parts = {(v.name, v.seed): o.parts[by] for v, o in pairs if by in o.parts}
    first = table["variant"][0]
    table["leader"] = [
        name == first or _within_noise(parts, first, name) for name in table["variant"]
    ]
    return Ranking(table, by, errors)


def _within_noise(
    parts: dict[tuple[str, int], NDArray[np.float32]], first: str, other: str
) -> bool:
    """A paired test, with the noise from the sample of items and that from the seeds."""
    seeds = [seed for name, seed in parts if name == other and (first, seed) in parts]
    if not seeds:
        return False
    differences = [parts[first, seed] - parts[other, seed] for seed in seeds]
    leads = np.array([each.sum() for each in differences])
    of_items = np.mean([len(each) * each.var() for each in differences])
    of_seeds = leads.var(ddof=1) / len(leads) if len(leads) > 1 else 0
    return not abs(leads.mean()) > _STANDARD_ERRORS * np.sqrt(of_items + of_seeds)


def ranking_text(table: pd.DataFrame) -> str:
    shown = table[["rank", "variant"]].copy()
    for name in (column for column in table if f"{column}_sd" in table):
        mean = table[name].map("{:.3f}".format, na_action="ignore").fillna("-")
        spread = table[f"{name}_sd"].map(" ± {:.3f}".format, na_action="ignore").astype("str")
        shown[name] = mean + spread.fillna("")
    if "audited_accuracy_low" in table:
        low = table["audited_accuracy_low"].map("{:.2f}".format)
        high = table["audited_accuracy_high"].map("{:.2f}".format)
        shown["95% interval"] = low + " to " + high
    shown["seconds"] = table["seconds"].round(1)
    shown["failed"] = table["failed"]
    return str(shown.to_string(index=False, na_rep="-"))


def plot_ranking(table: pd.DataFrame, by: str, path: Path) -> None:
    from matplotlib.figure import Figure

    table = table.dropna(subset=by).iloc[::-1]
    figure = Figure(figsize=(7, 1.4 + 0.35 * len(table)), layout="constrained")
    axes = figure.subplots()
    labels = table["variant"].str.replace("$", r"\$")
    axes.errorbar(table[by], labels, xerr=table[f"{by}_sd"].fillna(0), fmt="o", capsize=4)
    axes.set_xlabel(f"{by.replace('_', ' ')}: mean and standard deviation over seeds")
    axes.margins(y=0.5 / max(1, len(table)))
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(path, dpi=130)
