"""Replay real panels of five language models under `ask`'s budget, and plot accuracy against cost.

Each panel is drawn from the better half of a set's models, as a user would leave out those that
guess. The truth picks that half, names a panel's best model, and scores the labels.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sets import Set, load_sets, markdown, score

from crowdgain.models.settings import Settings
from crowdgain.tasks.ask.budget import growing_plans, order_by_need
from crowdgain.tasks.config import Config, DataSettings
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate import evaluate
from crowdgain.tasks.evaluate.workers import SPAMMER
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.train import train

_MAX_ITEMS = 1000
_PANEL = 5
_BUDGETS = (1.0, 1.8, 5.0)
_ORDERS = ("any model first", "the best model first")
_COLOURS = {"by doubt": "#0b6bcb", "at random": "#8a8f98"}


@dataclass(frozen=True)
class Recording:
    answers: pd.DataFrame  # a row an item and a column a model, in the order of asking
    items: pd.DataFrame
    truth: pd.Series

    @classmethod
    def drawn(cls, data: Set, seed: int, order: str) -> Recording:
        rng = np.random.default_rng(seed)
        answers = data.votes.astype(str).pivot(index="item", columns="worker", values="label")
        accuracy = answers.eq(data.truth, axis=0).mean().sort_values(ascending=False)
        models = list(rng.permutation(accuracy.index[: max(_PANEL + 1, len(accuracy) // 2)]))
        models = models[:_PANEL]
        if order == _ORDERS[1]:
            best = accuracy[models].idxmax()
            models.sort(key=lambda model: model != best)
        ids = pd.Index(rng.permutation(answers.index)[:_MAX_ITEMS], name="item")
        items = data.items[data.items["item"].isin(ids)]
        return cls(answers.loc[ids, models], items, data.truth[ids])

    def data(self, plan: pd.DataFrame) -> DataSettings:
        votes = self.answers.where(plan).stack().dropna().rename("label").reset_index()
        classes = sorted(self.answers.stack().dropna().unique())
        return Config(classes=classes).data(votes=votes, items=self.items)

    def plan(self, votes_per_item: float, choice: str) -> pd.DataFrame:
        ids, rng = self.answers.index, np.random.default_rng(0)
        plan = pd.DataFrame(votes_per_item >= _PANEL, ids, self.answers.columns)
        plan.iloc[:, 0] = True

        def by_need() -> pd.Index:
            if choice == "at random":
                return ids[rng.permutation(len(ids))]
            return order_by_need(self.data(plan), Config().model)

        n_more = round(votes_per_item * len(ids)) - plan.sum(axis=None)
        for grown in growing_plans(plan, ids, n_more, by_need):
            plan = grown
        return plan

    def scores(self, plan: pd.DataFrame) -> dict[str, float]:
        with TemporaryDirectory() as scratch:
            inputs = ingest(self.data(plan))
            trained = train(encode(inputs, Config().model, Path(scratch)), Settings())
            results = evaluate(trained, inputs, Path(scratch))
        labels = results.labels.in_memory()
        posterior = labels.frame()
        shares = posterior.mean().sub(self.truth.value_counts(normalize=True), fill_value=0)
        found = score(posterior, self.truth, pd.Series(labels.label().to_pylist(), labels.ids))
        workers = results.review.workers.table.set_index("worker")
        # Each model's accuracy in workers.csv, less its true one on all the items.
        overrated = workers["accuracy"] - self.answers.eq(self.truth, axis=0).mean()
        return found | {
            "share_error": shares.abs().sum() / 2,
            "first_overrated": overrated.pop(self.answers.columns[0]),
            "others_overrated": overrated.mean(),
            "n_called_spammers": (workers["flag"] == SPAMMER).sum(),
        }


def replay(data: Set, seed: int, order: str) -> list[dict[str, object]]:
    recording = Recording.drawn(data, seed, order)

    def rows() -> Iterator[dict[str, object]]:
        for budget in _BUDGETS:
            scores = None
            for choice in _COLOURS:
                if scores is None or 1 < budget < _PANEL:  # or else there is nothing to choose
                    scores = recording.scores(recording.plan(budget, choice))
                yield {"votes_per_item": budget, "choice": choice, **scores}

    return [{"set": data.name, "seed": seed, "order": order, **row} for row in rows()]


def plot(table: pd.DataFrame, path: Path) -> None:
    import matplotlib.pyplot as plt

    names = list(table["set"].unique())
    n_rows = -(-len(names) // 3)
    figure, grid = plt.subplots(n_rows, 3, figsize=(10, 2.9 * n_rows), layout="constrained")
    for axes, name in zip(grid.flat, names, strict=False):
        own = table[table["set"] == name]
        for (order, style), choice in product(zip(_ORDERS, ("-", "--"), strict=True), _COLOURS):
            rows = own[(own["order"] == order) & (own["choice"] == choice)]
            curve = 100 * rows.groupby("votes_per_item")["accuracy"].mean()
            label = f"{order}, the others {choice}"
            axes.plot(curve, style, marker=".", color=_COLOURS[choice], label=label)
        axes.set(title=name, xticks=_BUDGETS)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("votes an item", fontsize="medium")
    figure.supylabel("accuracy, %", fontsize="medium")
    handles = grid.flat[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders of sets that models labelled")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--csv", type=Path, help="also keep each panel's figures here")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    sets = [data for folder in args.data for data in load_sets(folder)]
    cases = product(range(args.first_seed, args.first_seed + args.seeds), sets, _ORDERS)
    found = Parallel(-1, verbose=10)(
        delayed(replay)(data, seed, order) for seed, data, order in cases
    )
    table = pd.DataFrame([row for rows in found for row in rows])
    if args.csv:
        table.to_csv(args.csv, index=False)
    if args.plot:
        plot(table, args.plot)
    for (order, choice), own in table.groupby(["order", "choice"]):
        accuracy = own.pivot_table("accuracy", "votes_per_item", "set")
        means = own.drop(columns="seed").groupby("votes_per_item").mean(numeric_only=True)
        print(f"{order}, the others {choice}\n\n{markdown(accuracy.join(means))}")


if __name__ == "__main__":
    main()
