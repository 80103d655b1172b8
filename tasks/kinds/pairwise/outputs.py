"""The files that only pairs have: the ranking, its plot, and the preferences to train on."""

from __future__ import annotations

import textwrap
import warnings
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crowdgain.tasks.config import ExportOptions
from crowdgain.tasks.export.outputs import Output
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.kinds.pairwise.ids import SIDES, either, parts_of
from crowdgain.tasks.notes.display import printable

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results

_MAX_PLOTTED = 40
_MAX_NAME = 40  # characters


def _ranking(results: Results, options: ExportOptions, folder: Path) -> None:
    ranking = results.ranking
    assert ranking is not None
    write_table(ranking, folder / "ranking.csv")
    _plot(ranking, folder / "ranking.png")


def _plot(ranking: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    title = "Scores, with 95% intervals"
    if "group" in ranking:
        ranking = ranking[ranking["group"] == 1]
        title += ", in the largest group"
    if len(ranking) > _MAX_PLOTTED:
        title += f": the first {_MAX_PLOTTED} of {len(ranking):,}"
    shown = ranking.head(_MAX_PLOTTED)
    rows = np.arange(len(shown))
    figure = Figure(figsize=(8, 1.4 + 0.26 * len(shown)), layout="constrained")
    axes = figure.subplots()
    axes.hlines(rows, shown["score_low"], shown["score_high"], color="#2563b0", alpha=0.45, lw=3)
    axes.plot(shown["score"], rows, "o", color="#2563b0")
    names = [
        textwrap.wrap(printable(name), _MAX_NAME, max_lines=1, placeholder="…")[0]
        for name in shown["item"]
    ]
    axes.set_yticks(rows, names, parse_math=False)
    axes.set(
        ylim=(len(shown) - 0.4, -0.6),
        xlabel="score, in log-odds",
    )
    figure.suptitle(title)
    ends = zip(shown["rank_low"], shown["rank_high"], strict=True)
    ranks = [f"{low}" if low == high else f"{low} to {high}" for low, high in ends]
    axes.secondary_yaxis("right", ylabel="rank").set_yticks(rows, ranks)
    axes.grid(axis="x", alpha=0.3)
    with warnings.catch_warnings(action="ignore"):  # of letters that its font lacks
        figure.savefig(path, dpi=120)


def _preferences(results: Results, options: ExportOptions, folder: Path) -> None:
    """Without the ties. A contestant that has no text goes by its name."""
    labels = results.labels.in_memory()
    texts = parts_of(labels.ids)
    if items := results.inputs.items.get("items"):
        shown = items.frame().reindex(labels.ids).reset_index(drop=True)
        for column in texts:
            own = shown.filter(regex=f"^{column}(_|$)").astype("str").fillna("")
            if len(own.columns):
                joined = reduce(lambda a, b: a + "\n\n" + b, (own[name] for name in own))
                texts[column] = joined.mask(joined.str.strip() == "", texts[column])
    chosen, rejected = either(labels.decided == 1, texts["left"], texts["right"]).values()
    confidence = labels.confidence()
    table = pd.DataFrame({"prompt": texts["prompt"], "chosen": chosen, "rejected": rejected})
    table = table.assign(confidence=confidence.astype(float).round(6), item=labels.ids)
    is_kept = (labels.decided < len(SIDES)) & (confidence >= np.float32(options.min_confidence))
    write_table(table[is_kept], folder / "preferences.jsonl")


OUTPUTS = (
    Output(_ranking, ("ranking.csv", "ranking.png")),
    Output(_preferences, ("preferences.jsonl",), format="preferences"),
)
