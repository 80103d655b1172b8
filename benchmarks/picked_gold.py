"""What gold that someone picked does to the other items: python benchmarks/picked_gold.py [DATA]

Without DATA it runs on simulated jobs. The truth stands in for the gold labels. Each set is fitted
without gold, and again for each way of picking, and both fits are scored on the other items.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
from picking import WAYS, what_is_seen
from sets import Set, load_sets, markdown, score_model
from simulated import as_set, start_process

from crowdgain import CrowdModel

FRESH_JOBS = range(5000, 5032)
TOLERATED = 0.01


def measure(source: Set | int, seed: int) -> list[dict[str, object]]:
    data = source if isinstance(source, Set) else as_set(source)
    without = CrowdModel().fit(data.votes, data.items)
    truth = data.truth[data.truth.isin(without.posterior_.columns)]
    seen = what_is_seen(data.votes, without.posterior_, truth, seed)
    rows = []
    for way in WAYS:
        gold = way.pick(seen)["truth"][: len(seen) // 2]
        if gold.empty:
            continue
        others = truth.drop(gold.index)
        with_gold = CrowdModel().fit(data.votes, data.items, gold)
        change = pd.Series(score_model(with_gold, others)) - pd.Series(score_model(without, others))
        changes = {"change": change["accuracy"], "macro-F1": change["macro_f1"]}
        rows.append({"set": data.name, "picked": way.name, **changes})
    return rows


def summary(cases: pd.DataFrame) -> pd.Series:
    change = cases["change"]
    return pd.Series(
        {
            "cases": len(change),
            "mean change": change.mean(),
            "mean change in macro-F1": cases["macro-F1"].mean(),
            "worst": change.min(),
            "best": change.max(),
            "over a point lost": int((change < -TOLERATED).sum()),
        },
        dtype=object,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--sets", nargs="+", help="only the sets with these names")
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    sources: list[Set] | range = FRESH_JOBS
    if args.data:
        sources = [each for each in load_sets(args.data) if each.name in (args.sets or [each.name])]
    with ProcessPoolExecutor(initializer=start_process) as pool:
        found = pool.map(partial(measure, seed=args.seed), sources)
        cases = pd.DataFrame([row for each in found for row in each])
    table = cases.groupby("picked", sort=False).apply(summary).astype(object)
    table.loc["all"] = summary(cases)
    print(markdown(table))
    print(markdown(cases.nsmallest(5, "change").set_index("set")))


if __name__ == "__main__":
    main()
