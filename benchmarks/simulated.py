"""The default beside majority vote on simulated jobs: python benchmarks/simulated.py

The default was developed on jobs numbered under 4,000, so the figures come from later ones.
"""

from __future__ import annotations

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import torch
from jobs import job
from sets import Set, markdown, score_model, simulated

import crowdgain
from crowdgain.models.simulation import long_table

TOLERATED = 0.04  # how far under majority vote a job may end


def as_set(number: int) -> Set:
    """Without features, an item that has no votes is not in the job: nothing describes it."""
    drawn = job(number)
    data = simulated(drawn.name, long_table(list(drawn.matrix.T)), drawn.truth, drawn.features)
    listed = (drawn.matrix >= 0).any(1) | (drawn.features is not None)
    return Set(data.name, data.votes, data.truth[listed], data.items)


def start_process() -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")


def measure(number: int) -> dict[str, object]:
    drawn, data = job(number), as_set(number)
    model = crowdgain.CrowdModel(classes=range(drawn.n_classes)).fit(data.votes, data.items)
    majority = crowdgain.CrowdModel("majority", classes=range(drawn.n_classes)).fit(data.votes)
    found, baseline = score_model(model, data.truth), score_model(majority, data.truth)
    return {
        "job": drawn.name,
        "kind": drawn.kind,
        "features": drawn.features_are,
        "majority": baseline["accuracy"],
        "majority macro_f1": baseline["macro_f1"],
        "gain": found["accuracy"] - baseline["accuracy"],
        "warned": bool(model.warnings_),
        **found,
    }


def summary(jobs: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "jobs": len(jobs),
            "majority": jobs["majority"].mean(),
            "crowdgain": jobs["accuracy"].mean(),
            "macro-F1: majority": jobs["majority macro_f1"].mean(),
            "macro-F1: crowdgain": jobs["macro_f1"].mean(),
            "worst against majority": jobs["gain"].min(),
            "over 4 points under": int((jobs["gain"] < -TOLERATED).sum()),
            "confidence less accuracy": jobs["overconfidence"].mean(),
        },
        dtype=object,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=7000)
    parser.add_argument("--jobs", type=int, default=480)
    args = parser.parse_args()
    with ProcessPoolExecutor(initializer=start_process) as pool:
        results = pd.DataFrame(pool.map(measure, range(args.first, args.first + args.jobs)))
    for by in ("kind", "features"):
        table = results.groupby(by).apply(summary).astype(object)
        table.loc["all"] = summary(results)
        print(markdown(table))
    lost = results[results["gain"] < -TOLERATED].set_index("job")
    print(markdown(lost[["features", "majority", "accuracy", "warned"]]))
    print(f"{np.mean(results['warned']):.0%} of the jobs have a warning")


if __name__ == "__main__":
    main()
