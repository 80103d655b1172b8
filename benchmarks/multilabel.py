"""--task multilabel beside majority vote and Dawid-Skene on each class.

python benchmarks/multilabel.py [DATA]

The task was developed on the public set and on simulated jobs numbered under 1,000.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from set_jobs import set_job
from sets import Set, load_sets, markdown
from simulated import start_process

import crowdgain


def as_ticks(labels: pd.Series) -> pd.DataFrame:
    return labels.str.get_dummies("|").drop(columns="", errors="ignore")


def dawid_skene(votes: pd.DataFrame, ticks: pd.Series) -> pd.Series:
    from crowdkit.aggregation import DawidSkene

    table = pd.DataFrame({"task": votes["item"], "worker": votes["worker"], "label": ticks})
    return DawidSkene(100).fit_predict_proba(table).get(1, 0.0)


def scores_of(
    forecast: pd.DataFrame, chosen: pd.DataFrame, truth: pd.DataFrame
) -> dict[str, float]:
    forecast, chosen = (
        table.astype(float).reindex_like(truth).fillna(0) for table in (forecast, chosen)
    )
    hits, sizes = (chosen * truth).sum(), chosen.sum() + truth.sum()
    return {
        "F1": 2 * hits.sum() / sizes.sum(),
        "macro": (2 * hits / sizes).mean(),
        "Brier": ((forecast - truth) ** 2).mean(axis=None),
    }


def measure(source: Set | int) -> dict[str, object]:
    data = source if isinstance(source, Set) else set_job(source)
    ticks, truth = as_ticks(data.votes["label"]), as_ticks(data.truth)
    truth = truth.reindex(columns=truth.columns.union(ticks.columns), fill_value=0)
    model = crowdgain.CrowdModel(task="multilabel").fit(data.votes, data.items)
    forecasts = {
        "crowdgain": model.posterior_,
        "majority": ticks.groupby(data.votes["item"]).mean(),
        "Dawid-Skene": pd.DataFrame({c: dawid_skene(data.votes, ticks[c]) for c in ticks}),
    }
    chosen = {name: forecast > 0.5 for name, forecast in forecasts.items()}
    chosen["crowdgain"] = as_ticks(model.labels_.map("|".join))
    scores = {name: scores_of(forecasts[name], chosen[name], truth) for name in forecasts}
    return {"set": data.name} | {
        f"{measure}: {name}": own[measure]
        for measure in ("F1", "macro", "Brier")
        for name, own in scores.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=40)
    args = parser.parse_args()
    sets = load_sets(args.data, multilabel=True) if args.data else []
    with ProcessPoolExecutor(initializer=start_process) as pool:
        found = pool.map(measure, [*sets, *range(args.first, args.first + args.jobs)])
        rows = pd.DataFrame(found).set_index("set")
    jobs = rows[len(sets) :]
    kinds = jobs.groupby(jobs.index.str.replace(r" \d+$", "", regex=True)).mean()
    kinds.loc["all simulated"] = jobs.mean()
    print(markdown(pd.concat([rows[: len(sets)], kinds]), 4))
    f1, brier = jobs.filter(like="F1"), jobs.filter(like="Brier")
    behind = (f1.iloc[:, 0] < f1.max(axis=1)) | (brier.iloc[:, 0] > brier.min(axis=1))
    print(f"Behind a peer:\n\n{markdown(jobs[behind], 4)}")


if __name__ == "__main__":
    main()
