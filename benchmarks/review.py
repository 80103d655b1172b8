"""How soon more votes pay, by the order in which items get them: python benchmarks/review.py DATA

Each item starts with one of its real votes. In each round a third of the items get one more, chosen
by review.csv, by cleanlab's ActiveLab or at random. crowdgain makes the labels under all three.
"""

from __future__ import annotations

import argparse
import contextlib
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sets import Set, load_sets, markdown
from simulated import start_process

from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate import evaluate
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.train import train

ORDERS = ("review.csv", "ActiveLab", "random")
ROUNDS, MOST_ITEMS, LEAST_VOTES = 6, 600, 4


def with_spare_votes(data: Set, rng: np.random.Generator) -> Set | None:
    """Some of the items that have a truth, if they have votes enough to hold back."""
    counts = data.votes["item"].value_counts().reindex(data.truth.index).dropna()
    if counts.mean() < LEAST_VOTES:
        return None
    ids = pd.Index(rng.permutation(counts.index)[:MOST_ITEMS])
    votes = data.votes[data.votes["item"].isin(ids)].sample(frac=1, random_state=rng)
    items = None if data.items is None else data.items[data.items["item"].isin(ids)]
    return Set(data.name, votes, data.truth[ids], items)


def active_lab(votes: pd.DataFrame, data: Set, features: np.ndarray | None) -> pd.Index:
    """It needs a classifier's held-out forecasts. Without features those are the class balance."""
    from cleanlab.multiannotator import get_active_learning_scores, get_majority_vote_label
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import KFold, cross_val_predict

    numbered = votes.assign(label=pd.factorize(votes["label"])[0].astype(float))
    wide = numbered.pivot(index="item", columns="worker", values="label").loc[data.truth.index]
    consensus, k = get_majority_vote_label(wide, verbose=False), int(numbered["label"].max()) + 1
    forecasts = np.tile(np.bincount(consensus, minlength=k) + 1.0, (len(wide), 1))
    if features is not None:
        model, forecasts = LogisticRegression(max_iter=300), np.full_like(forecasts, 1e-6)
        forecasts[:, np.unique(consensus)] += cross_val_predict(
            model, features, consensus, cv=KFold(5), method="predict_proba"
        )
    with contextlib.redirect_stdout(None):  # it lists the workers who never overlap
        scores, _ = get_active_learning_scores(wide, forecasts / forecasts.sum(1, keepdims=True))
    return wide.index[np.argsort(scores, kind="stable")]


def curve(job: tuple[Set, str, int]) -> list[dict[str, object]]:
    data, order, seed = job
    ids, rng, rows = data.truth.index, np.random.default_rng(seed), []
    place, available = data.votes.groupby("item").cumcount(), data.votes["item"].value_counts()
    have, classes = pd.Series(1, ids), sorted(data.votes["label"].unique())
    features = None
    if order == "ActiveLab" and data.items is not None:
        from peers import Task

        task = Task.of(data)
        features = task.x[task.ids.get_indexer(ids)]
    for number in range(ROUNDS + 1):
        votes = data.votes[place < data.votes["item"].map(have)]
        config = Config(classes=classes)
        inputs = ingest(config.data(votes=votes, items=data.items, truth=data.truth))
        with tempfile.TemporaryDirectory() as scratch:
            trained = train(encode(inputs, config.model, Path(scratch)), Settings(seed=seed))
            results = evaluate(trained, inputs, Path(scratch))
        about = {"set": data.name, "order": order, "round": number}
        rows.append(about | {"votes": have.mean(), "accuracy": results.metrics["accuracy"]})
        first = ids[:0]
        if order == "review.csv":
            first = pd.Index(results.review.queue["item"])
        elif order == "ActiveLab":
            first = active_lab(votes, data, features)
        ranked = first.append(ids[rng.permutation(len(ids))]).unique()
        have[ranked[have[ranked] < available[ranked]][: len(ids) // 3]] += 1
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    jobs = [
        (part, order, seed)
        for data, seed in product(load_sets(args.data), range(args.seeds))
        if (part := with_spare_votes(data, np.random.default_rng(100 + seed)))
        for order in ORDERS
    ]
    with ProcessPoolExecutor(initializer=start_process) as pool:
        rows = pd.DataFrame([row for each in pool.map(curve, jobs) for row in each])
    means = rows.groupby(["order", "round"])[["votes", "accuracy"]].mean()
    table = means["accuracy"].unstack("order")[list(ORDERS)]
    table.index = pd.Index(means.loc["random", "votes"].round(2), name="votes an item")
    print(markdown(table))
    for order in ORDERS[1:]:
        needed = np.interp(table[order].iloc[-1], table[ORDERS[0]].cummax(), table.index)
        print(f"review.csv reaches the last accuracy of {order} at {needed:.2f} votes an item")
    by_set = rows[rows["round"] > 0].pivot_table("accuracy", "set", "order")[list(ORDERS)]
    print(f"\nThe mean over the rounds:\n\n{markdown(by_set)}")


if __name__ == "__main__":
    main()
