"""Each set's gain over majority vote: python benchmarks/plot.py RESULTS.csv PICTURE.png

RESULTS.csv is what `quality.py --csv` writes.
"""

from __future__ import annotations

import sys

import pandas as pd
from matplotlib.figure import Figure

_WORST_SHOWN = -15  # points; one far loss would squeeze all the rest
_MARKERS = "o^sDvP<>X"


def plot(results: pd.DataFrame) -> Figure:
    accuracy = results.pivot_table("accuracy", "set", "method")
    gains = 100 * accuracy.sub(accuracy.pop("majority"), axis=0).sort_values("auto")
    ours, rows = gains.pop("auto"), range(len(gains))
    figure = Figure((8, 0.27 * len(gains) + 1.4), layout="constrained")
    axes = figure.subplots()
    axes.barh(rows, ours, 0.7, color="#a9c8ea", label="crowdgain")
    for (peer, own), marker in zip(gains.items(), _MARKERS, strict=False):
        axes.plot(own.clip(lower=_WORST_SHOWN), rows, marker, markersize=4, alpha=0.85, label=peer)
    axes.axvline(0, color="black", linewidth=0.8)
    ticks = range(_WORST_SHOWN, int(max(ours.max(), gains.max(axis=None))) + 5, 5)
    axes.set_xticks(
        ticks, [f"{ticks[0]}\nor worse", *(f"{tick:+}" if tick else "0" for tick in ticks[1:])]
    )
    axes.set_yticks(rows, gains.index)
    axes.set(xlabel="accuracy gained over majority vote, in points", ylim=(-0.7, len(gains) - 0.3))
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


if __name__ == "__main__":
    plot(pd.read_csv(sys.argv[1])).savefig(sys.argv[2])
