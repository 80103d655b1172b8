"""How soon more votes pay, by where they go: python benchmarks/review.py DATA

Each item starts with one of its real votes. In each round a third of the items get one more, chosen
by `crowdgain next`, by cleanlab's ActiveLab or at random. crowdgain makes the labels under all.
"""

from __future__ import annotations

import contextlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from peer_task import Task
from replay import Replay, from_command_line, order_of_next
from sets import Set, markdown
from simulated import start_process

from crowdgain.tasks.expert.sheets.next_round import good_workers

ASKING = "next, asking its good workers"
ORDERS = (ASKING, "next", "ActiveLab", "random")
ROUNDS = 6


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


def curve(job: tuple[Set, int, str]) -> list[dict[str, object]]:
    data, seed, order = job
    ids = data.truth.index
    rng = np.random.default_rng(seed)
    features = None
    if order == "ActiveLab" and data.items is not None:
        task = Task.of(data)
        features = task.x[task.ids.get_indexer(ids)]
    replay = Replay.starting_with(1, data)
    about = {"set": data.name, "features": data.items is not None, "seed": seed, "order": order}
    rows = []
    for number in range(ROUNDS + 1):
        results = replay.run()
        found = {"votes": len(replay.votes) / len(ids), "accuracy": replay.accuracy(results)}
        rows.append(about | found | {"round": number})
        if order == "ActiveLab":
            ranked = active_lab(replay.votes, data, features)
        elif order == "random":
            ranked = ids[rng.permutation(len(ids))]
        else:
            ranked = order_of_next(results)
        preferred = good_workers(results.review.workers.table) if order == ASKING else []
        replay = replay.buy(len(ids) // 3, ranked, preferred)
    return rows


def report(rows: pd.DataFrame) -> None:
    table = rows.pivot_table("accuracy", "round", "order")[list(ORDERS)]
    votes = rows.groupby("round")["votes"].mean().round(2)
    table.index = pd.Index(votes, name="votes an item")
    print(markdown(table))
    goal = table["ActiveLab"].iloc[-1]
    for order in ORDERS[:2]:
        needed = np.interp(goal, table[order].cummax(), table.index, right=np.inf)
        print(f"{order}: ActiveLab's last accuracy at {needed:.2f} votes an item")
    by_set = rows[rows["round"] > 0].pivot_table("accuracy", "set", "order")[list(ORDERS)]
    print(f"\nThe mean over the rounds:\n\n{markdown(by_set)}")


def main() -> None:
    parts, csv = from_command_line(__doc__, n_seeds=3)
    jobs = [(*part, order) for part in parts for order in ORDERS]
    with ProcessPoolExecutor(initializer=start_process) as pool:
        rows = pd.DataFrame([row for each in pool.map(curve, jobs) for row in each])
    if csv:
        rows.to_csv(csv, index=False)
    for has_features, own in rows.groupby("features"):
        print(f"{own['set'].nunique()} sets {'with' if has_features else 'without'} features\n")
        report(own)


if __name__ == "__main__":
    main()
