"""Rank the variants of a comparison, as a table, text and a plot."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.compare import LABEL_FREE, Outcome, Variant


class Ranking(NamedTuple):
    table: pd.DataFrame  # a row a variant, with the mean and spread over seeds; the best first
    by: str
    errors: list[str]


def ranking(variants: list[Variant], outcomes: list[Outcome]) -> Ranking:
    pairs = list(zip(variants, outcomes, strict=True))
    errors = list(dict.fromkeys(f"{v.name}: {o.error}" for v, o in pairs if o.error))
    if all(outcome.error for outcome in outcomes):
        raise CrowdgainError(f"every run failed; {errors[0]}")
    runs = pd.DataFrame(
        [{"variant": v.name, "failed": bool(o.error), **o.metrics} for v, o in pairs]
    )
    by = next(name for name in ("accuracy", "audited_accuracy", LABEL_FREE) if name in runs)
    groups = runs.groupby("variant", sort=False)
    table = pd.DataFrame({"runs": groups.size(), "failed": groups["failed"].sum()})
    for name in ("accuracy", "brier", LABEL_FREE, "audited_accuracy"):
        if name in runs:
            table[name], table[f"{name}_sd"] = groups[name].mean(), groups[name].std()
    table["seconds"] = groups["seconds"].mean()
    order = [by]
    if by == "audited_accuracy":
        table = table.join(groups[[f"{by}_low", f"{by}_high"]].mean())
        order.append(LABEL_FREE)  # a small audit often gives ties
    table = table.sort_values(order, ascending=False, kind="stable").reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    return Ranking(table, by, errors)


def ranking_text(table: pd.DataFrame) -> str:
    shown = table[["rank", "variant"]].copy()
    for name in (column for column in table if f"{column}_sd" in table):
        spread = table[f"{name}_sd"].map(" ± {:.3f}".format, na_action="ignore").fillna("")
        shown[name] = table[name].map("{:.3f}".format, na_action="ignore").fillna("-") + spread
    if "audited_accuracy_low" in table:
        low, high = (
            table[f"audited_accuracy_{end}"].map("{:.2f}".format) for end in ("low", "high")
        )
        shown["95% interval"] = low + " to " + high
    shown["seconds"], shown["failed"] = table["seconds"].round(1), table["failed"]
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
