"""Does `auto` hold up on other data? python benchmarks/robustness.py [DATA]

Thinned votes, useless features and simulated crowds, each beside majority vote.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sets import Set, load_sets, markdown, score, simulated

import crowdgain
from crowdgain.models.simulation import blobs, long_table, noisy, open_crowd


def thinned(sets: list[Set]) -> Iterator[Set]:
    for data in sets:
        kept = (
            data.votes.sample(frac=1, random_state=1).groupby("item").head(2 + (data.items is None))
        )
        yield replace(data, name=f"{data.name}, thinned", votes=kept)


def scrambled(sets: list[Set]) -> Iterator[Set]:
    """Each item gets another's features. The same set without features follows it."""
    for data in (each for each in sets if each.items is not None):
        items = data.items.assign(item=data.items["item"].sample(frac=1, random_state=1).to_numpy())
        yield replace(data, name=f"{data.name}, useless features", items=items)
        yield replace(data, name=f"{data.name}, no features", items=items[["item"]])


def crowds() -> Iterator[Set]:
    rng = np.random.default_rng(1)
    for k, votes, workers, n in (
        (2, 3, 30, 2000),
        (5, 3, 300, 2000),
        (20, 5, 50, 3000),
        (3, 7, 20, 100),
    ):
        truth = rng.integers(k, size=n)
        yield simulated(
            f"{k} classes, {votes} votes, {workers} workers",
            open_crowd(truth, k, workers, votes, rng),
            truth,
        )
    n = 3000
    rare = (rng.random(n) < 0.05).astype(int)
    yield simulated("a 5% class", long_table([noisy(rare, 0.85, 2, rng) for _ in range(5)]), rare)
    truth = rng.integers(3, size=n)
    yield simulated(
        "one expert, six poor",
        long_table([noisy(truth, a, 3, rng) for a in [0.95] + [0.45] * 6]),
        truth,
    )
    yield simulated(
        "one always wrong", long_table([noisy(truth, a, 3, rng) for a in (0.7, 0.7, 0.7, 0)]), truth
    )
    for name, apart in (("weak", 0.8), ("strong", 4.0)):
        for votes in (1, 3):
            crowd = open_crowd(truth, 3, 30, votes, rng)
            yield simulated(
                f"{votes} votes, {name} features", crowd, truth, blobs(truth, 3, 20, apart, rng)
            )
    truth = rng.choice(3, n, p=[0.6, 0.3, 0.1])
    habits = rng.dirichlet(np.ones(3), (5, 3)) * 0.6 + 0.4 * np.eye(3)
    biased = [(rng.random((n, 1)) > rows.cumsum(1)[truth]).sum(1) for rows in habits]
    yield simulated("biased workers, uneven classes", long_table(biased), truth)
    for name, recall in (("narrow", 0.1), ("broad", 0.6)):
        fires = [rng.random(n) < np.where(truth == j % 3, recall, recall / 8) for j in range(12)]
        rules = long_table([np.where(fired, j % 3, -1) for j, fired in enumerate(fires)])
        yield simulated(f"{name} rules", rules, truth)
        yield simulated(f"{name} rules, weak features", rules, truth, blobs(truth, 3, 20, 1.5, rng))


def main() -> None:
    warnings.simplefilter("ignore")
    sets, rows = load_sets(Path(sys.argv[1])) if sys.argv[1:] else [], {}
    for data in (*thinned(sets), *scrambled(sets), *crowds()):
        posterior = crowdgain.CrowdModel().fit(data.votes, data.items).posterior_
        truth = data.truth[data.truth.index.isin(posterior.index)]
        found = score(posterior, truth)
        baseline = score(crowdgain.CrowdModel("majority").fit(data.votes).posterior_, truth)
        rows[data.name] = {
            "majority": baseline["accuracy"],
            "crowdgain": found["accuracy"],
            "mean confidence": posterior.loc[truth.index].max(axis=1).mean(),
            "accuracy at 0.9+": found["sure"],
        }
    print(markdown(pd.DataFrame(rows).T))


if __name__ == "__main__":
    main()
