"""Label quality beside every peer: python benchmarks/quality.py DATA"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from sets import Set, digit_crowds, load_sets, markdown, score

import crowdgain

Forecasts = tuple[str, pd.DataFrame, pd.DataFrame | None]  # method, posterior, test forecasts


def ours(data: Set, seeds: int) -> Iterator[Forecasts]:
    for seed in range(seeds):
        model = crowdgain.CrowdModel(seed=seed).fit(data.votes, data.items)
        yield (
            "crowdgain",
            model.posterior_,
            None if data.test_items is None else model.predict_proba(data.test_items),
        )


def theirs(data: Set) -> Iterator[Forecasts]:
    import peers

    task = peers.Task.of(data)
    posteriors = {name: method(task) for name, method in peers.AGGREGATORS.items()}
    results = {name: peers.completed(task, p) for name, p in posteriors.items() if p is not None}
    if found := peers.conal(task):
        results["CoNAL"] = found
    for name, (posterior, test) in results.items():
        tested = None if test is None else pd.DataFrame(test, data.test_items["item"], task.classes)
        yield name, pd.DataFrame(posterior, task.ids, task.classes), tested


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="without it, only simulated crowds")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    public, rows = load_sets(args.data) if args.data else [], []
    for group, sets in (("public", public), ("simulated", digit_crowds())):
        for data in sets:
            print(data.name, file=sys.stderr, flush=True)
            kind = (
                group
                if group == "simulated"
                else "votes only"
                if data.items is None
                else "with features"
            )
            for method, posterior, test in (
                *ours(data, args.seeds),
                *(() if args.no_peers else theirs(data)),
            ):
                tested = None if test is None else score(test, data.test_truth)["accuracy"]
                rows.append(
                    {
                        "kind": kind,
                        "set": data.name,
                        "method": method,
                        "test": tested,
                        **score(posterior, data.truth),
                    }
                )
    results = pd.DataFrame(rows)
    for metric in ("accuracy", "brier", "test", "sure"):
        for kind, part in results.dropna(subset=metric).groupby("kind", sort=False):
            table = part.pivot_table(metric, "set", "method", sort=False).astype(float)
            others = table.drop(columns="crowdgain")
            table["best peer"] = others.min(axis=1) if metric == "brier" else others.max(axis=1)
            table.loc["mean"] = table.mean(skipna=False)
            print(f"{metric}, {kind}\n\n{markdown(table)}")


if __name__ == "__main__":
    main()
