"""Label quality on public sets beside every peer: python benchmarks/quality.py DATA"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from sets import Set, digit_crowds, load_sets, markdown, score

import crowdgain

Forecast = tuple[pd.DataFrame, pd.Series | None]  # the posterior, and any labels of its own
Forecasts = tuple[str, Forecast, Forecast | None]  # method, training items, test items


def ours(data: Set, objective: str, seeds: int) -> Iterator[Forecasts]:
    for seed in range(seeds):
        model = crowdgain.CrowdModel(objective, seed).fit(data.votes, data.items)
        test = None
        if data.test_items is not None:
            test = model.predict_proba(data.test_items), model.predict(data.test_items)
        yield objective, (model.posterior_, model.labels_), test


def theirs(data: Set) -> Iterator[Forecasts]:
    import peers

    task = peers.Task.of(data)
    posteriors = {name: method(task) for name, method in peers.AGGREGATORS.items()}
    results = {name: peers.completed(task, p) for name, p in posteriors.items() if p is not None}
    if found := peers.conal(task):
        results["CoNAL"] = found
    for name, (posterior, test) in results.items():
        tested = None if test is None else pd.DataFrame(test, data.test_items["item"], task.classes)
        own = pd.DataFrame(posterior, task.ids, task.classes)
        yield name, (own, None), None if tested is None else (tested, None)


def measure(data: Set, forecasts: Iterator[Forecasts]) -> Iterator[dict[str, object]]:
    for method, (posterior, labels), test in forecasts:
        tested = {} if test is None else score(test[0], data.test_truth, test[1])
        row = {"test": tested.get("accuracy"), "test macro_f1": tested.get("macro_f1")}
        yield {"set": data.name, "method": method, **row, **score(posterior, data.truth, labels)}


def show(results: pd.DataFrame, objectives: list[str]) -> None:
    compared = ("accuracy", "macro_f1", "brier", "test", "test macro_f1")
    for metric in (*compared, "overconfidence", "sure"):
        table = results.astype({metric: float}).pivot_table(metric, "set", "method", sort=False)
        if table.empty:
            continue
        others = table.drop(columns=objectives, errors="ignore")
        if metric in compared and others.shape[1]:
            table["best peer"] = others.min(axis=1) if metric == "brier" else others.max(axis=1)
        if metric == "accuracy":
            table["largest class"] = results.groupby("set")["largest_class"].first()
        table.loc["mean, unsigned"] = table.abs().mean(skipna=False)
        print(f"{metric}\n\n{markdown(table)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="without it, simulated crowds on digits")
    parser.add_argument("--objectives", nargs="*", default=["auto"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--csv", type=Path, help="also write a row for each run")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for data in load_sets(args.data) if args.data else digit_crowds():
        print(data.name, file=sys.stderr, flush=True)
        for objective in args.objectives:
            rows += measure(data, ours(data, objective, args.seeds))
        if not args.no_peers:
            rows += measure(data, theirs(data))
        if args.csv:
            pd.DataFrame(rows).to_csv(args.csv, index=False)
    show(pd.DataFrame(rows), args.objectives)


if __name__ == "__main__":
    main()
