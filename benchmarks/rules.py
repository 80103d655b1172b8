"""Rules beside majority vote, on the items that they cover: python benchmarks/rules.py

The handling of their class balance was developed on other seeds and job numbers than these.
"""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from jobs import KINDS
from sets import Set, markdown, score_model, simulated
from simulated import as_set, start_process

from crowdgain import CrowdModel
from crowdgain.models.simulation import blobs, long_table

TOLERATED = 0.03
JOBS = [n for n in range(9000, 9320) if "rule" in list(KINDS)[n % len(KINDS)]]
SEEDS = range(500, 560)


def rare_class(seed: int) -> Set:
    """Six rules. Those for the rare class may fire on up to a third of the other items."""
    rng = np.random.default_rng(seed)
    truth = (rng.random(3000) < rng.choice([0.05, 0.08, 0.15])).astype(int)
    worst = rng.choice([0.12, 0.3])
    columns = []
    for target in (np.arange(6) < rng.integers(2, 5)).astype(int):
        on = rng.uniform(0.15, 0.6)
        off = rng.uniform(0.01, min(worst, on)) if target else on * rng.uniform(0.05, 0.4)
        fires = rng.random(len(truth)) < np.where(truth == target, on, off)
        columns.append(np.where(fires, target, -1))
    features = blobs(truth, 2, 10, rng.choice([0, 1.3, 3.0]), rng) if seed % 2 else None
    return simulated(f"a rare class {seed}", long_table(columns), truth, features)


def measure(data: Set) -> dict[str, object]:
    covered = data.truth[data.truth.index.isin(data.votes["item"])]
    classes = sorted({*data.truth, *data.votes["label"]})
    ours = score_model(CrowdModel(classes=classes).fit(data.votes, data.items), covered)
    majority = score_model(CrowdModel("majority", classes=classes).fit(data.votes), covered)
    return {
        "kind": data.name.rpartition(" ")[0],
        "gain": ours["accuracy"] - majority["accuracy"],
        "gain in macro-F1": ours["macro_f1"] - majority["macro_f1"],
        "confidence less accuracy": ours["overconfidence"],
    }


def main() -> None:
    with ProcessPoolExecutor(initializer=start_process) as pool:
        rows = pd.DataFrame(pool.map(measure, [*map(rare_class, SEEDS), *map(as_set, JOBS)]))
    by_kind = rows.groupby("kind")
    table = by_kind.mean().assign(jobs=by_kind.size(), worst=by_kind["gain"].min())
    table["over 3 points under"] = (rows["gain"] < -TOLERATED).groupby(rows["kind"]).sum()
    print(markdown(table))


if __name__ == "__main__":
    main()
