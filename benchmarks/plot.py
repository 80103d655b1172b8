"""Each set's gain over majority vote: python benchmarks/plot.py RESULTS.csv PICTURE.png

RESULTS.csv is what `quality.py --csv` writes.
"""

from __future__ import annotations

import sys

import pandas as pd
from matplotlib.figure import Figure


def plot(results: pd.DataFrame) -> Figure:
    accuracy = results.pivot_table("accuracy", "set", "method")
    gains = 100 * accuracy.sub(accuracy.pop("majority"), axis=0).sort_values("auto")
    ours, rows = gains.pop("auto"), range(len(gains))
    figure = Figure((8, 0.27 * len(gains) + 1.4), layout="constrained")
    axes = figure.subplots()
    axes.barh(rows, ours, 0.7, color="#a9c8ea", label="crowdgain")
    axes.plot(gains.max(axis=1), rows, "o", color="black", markersize=4, label="the best peer")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, gains.index)
    axes.set(xlabel="accuracy gained over majority vote, in points", ylim=(-0.7, len(gains) - 0.3))
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    plot(pd.read_csv(sys.argv[1])).savefig(sys.argv[2])
