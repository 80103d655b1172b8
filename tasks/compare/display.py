"""A ranking as lines of text and as a plot."""

from pathlib import Path

import pandas as pd

from crowdgain.tasks.compare.ranking import Ranking
from crowdgain.tasks.notes.display import Lines


def ranking_lines(ranking: Ranking) -> Lines:
    table = ranking.table

    def column(name: str, form: str) -> pd.Series:
        return table[name].map(form.format, na_action="ignore").astype("str")

    interval = column("difference_low", "{:+.3f}") + " to " + column("difference_high", "{:+.3f}")
    difference = column("difference", "{:+.3f}") + " (" + interval + ")"
    width = table["variant"].str.len().max()
    shown = {"rank": column("rank", "{:.0f}"), "variant": table["variant"].str.ljust(width)}
    shown |= {"score": column("score", "{:.3f}"), "less the first (95%)": difference[1:]}
    shown["other labels"] = column("labels_changed", "{:.1%}")[1:]
    shown["seconds"] = column("seconds", "{:.1f}")
    shown["run id"] = table["run_id"].fillna("failed")
    rows = (
        pd.DataFrame(shown)
        .dropna(axis=1, how="all")
        .fillna("")
        .to_string(index=False, justify="left")
    )
    heading = [f"by {ranking.measure}"] if ranking.by else []
    return [("Ranking", text.rstrip()) for text in (ranking.verdict(), *heading, *rows.split("\n"))]


def plot_ranking(ranking: Ranking, path: Path) -> None:
    """Where nothing can rank the variants, it shows how far their labels differ."""
    from matplotlib.figure import Figure

    table = ranking.table.dropna(subset="run_id").iloc[::-1]
    figure = Figure(figsize=(7, 1.5 + 0.35 * len(table)), layout="constrained")
    axes = figure.subplots()
    labels = table["variant"].str.replace("$", r"\$")
    if ranking.by:
        margin = table["difference_high"] - table["difference"]
        axes.errorbar(table["difference"], labels, xerr=margin, fmt="o", capsize=4)
        axes.axvline(0, color="grey", linewidth=1, zorder=0)
        axes.set_xlabel(f"{ranking.measure},\nless that of the first, with a 95% interval")
    else:
        axes.barh(labels, 100 * table["labels_changed"], height=0.5)
        axes.set_xlabel("labels that differ from those of the first, in percent")
    axes.margins(y=0.5 / len(table))
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(path, dpi=130)
