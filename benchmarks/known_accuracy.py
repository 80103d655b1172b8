"""What known accuracies add, right or wrong: python benchmarks/known_accuracy.py DATA

The truth stands in for what a user knows. It is used for nothing else but the scores.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sets import Set, load_sets, markdown, score_tensors
from simulated import start_process

from crowdgain.models.fits.fit import FitResult
from crowdgain.models.fits.known_accuracy import use_known_accuracy
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.train import TrainingResult, train


def accuracies(votes: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """As in the workers.csv of a run with this truth."""
    votes = votes[votes["item"].isin(truth.index)].astype(str)
    is_right = votes["label"] == votes["item"].map(truth)
    table = is_right.groupby(votes["worker"]).agg(checked_accuracy="mean", n_checked="size")
    return table.reset_index()


def cases(data: Set) -> dict[str, tuple[object, pd.Series]]:
    """What the user says, and the truth that the labels are then scored on."""
    measured = accuracies(data.votes, data.truth).set_index("worker")
    rounded = measured["checked_accuracy"].round(1)
    busy = rounded[measured["n_checked"] >= measured["n_checked"].quantile(0.85)]
    ranked = rounded.sort_values(kind="stable")
    earlier = data.truth.sample(frac=0.5, random_state=0)
    later = data.truth.drop(earlier.index)
    return {
        "all, to a tenth": (rounded.to_dict(), data.truth),
        "the best": ({busy.idxmax(): busy.max()}, data.truth),
        "from other items": (accuracies(data.votes, earlier), later),
        "the worst as 0.95": ({busy.idxmin(): 0.95}, data.truth),
        "all reversed": (dict(zip(ranked.index, ranked.iloc[::-1], strict=True)), data.truth),
    }


def measure(data: Set) -> list[dict[str, object]]:
    """Training does not read known accuracies, so one fit serves all the cases."""
    config = Config()
    trained = None
    rows = []
    for case, (known, truth) in cases(data).items():
        sources = {"votes": data.votes, "items": data.items, "known_accuracy": known}
        with TemporaryDirectory() as scratch:
            if trained is None:
                plain = ingest(config.data(votes=data.votes, items=data.items))
                trained = train(encode(plain, config.model, Path(scratch)), Settings())
            encoded = encode(ingest(config.data(**sources)), config.model, Path(scratch))
        before = FitResult(trained.model.fit, trained.log_ratio)
        after = use_known_accuracy(before, trained.data.problem, encoded.known_accuracy)
        old, new = (_scored(fitted, trained, truth) for fitted in (before, after))
        rows.append({
            "set": data.name,
            "case": case,
            "without": old["accuracy"],
            "accuracy": new["accuracy"],
            "gain": new["accuracy"] - old["accuracy"],
            "Brier score": new["brier"] - old["brier"],
            "warned": len(after.fit.warnings) > len(before.fit.warnings),
        })  # fmt: skip
    return rows


def _scored(fitted: FitResult, trained: TrainingResult, truth: pd.Series) -> dict[str, float]:
    posterior, label = trained.data.problem.votes.joined(fitted.fit.predict, fitted.log_ratio)
    return score_tensors(trained, posterior, label, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=[])
    args = parser.parse_args()
    with ProcessPoolExecutor(initializer=start_process) as pool:
        results = pool.map(measure, load_sets(args.data, names=args.sets))
        rows = pd.DataFrame([row for each in results for row in each])
    by_set = rows.pivot_table("accuracy", "set", "case", sort=False)
    by_set.insert(0, "none", rows.groupby("set")["without"].first())
    print(markdown(by_set))
    rows["silent loss"] = np.where(rows["warned"], 0, -rows["gain"])
    summary = rows.groupby("case", sort=False).agg(**{
        "mean gain": ("gain", "mean"),
        "worst": ("gain", "min"),
        "worst loss without a warning": ("silent loss", "max"),
        "change in Brier score": ("Brier score", "mean"),
        "warnings": ("warned", "sum"),
    })  # fmt: skip
    print(markdown(summary))


if __name__ == "__main__":
    main()
