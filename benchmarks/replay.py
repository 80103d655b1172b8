"""Buy a set's real votes a round at a time. The truth is used only to score the labels."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np
import pandas as pd
from sets import Set, load_sets, score

from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.evaluate import Results, evaluate
from crowdgain.tasks.expert.sheets.next_round import most_in_need
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.train import train

_MAX_ITEMS = 600
_MIN_VOTES = 4  # an item, on average


def from_command_line(
    description: str | None, n_seeds: int
) -> tuple[list[tuple[Set, int]], Path | None]:
    """The parts to replay, and the file in which to keep the rows, if any."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--first-seed", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=n_seeds)
    parser.add_argument("--csv", type=Path, help="also keep each round's figures here")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    return _with_spare_votes(args.data, seeds), args.csv


def _with_spare_votes(folder: Path, seeds: range) -> list[tuple[Set, int]]:
    """For each seed, some items of each set that has votes enough to hold back, shuffled."""
    parts = []
    for data in load_sets(folder):
        counts = data.votes["item"].value_counts().reindex(data.truth.index).dropna()
        for seed in seeds if counts.mean() >= _MIN_VOTES else ():
            rng = np.random.default_rng(100 + seed)
            ids = pd.Index(rng.permutation(counts.index)[:_MAX_ITEMS])
            votes = data.votes[data.votes["item"].isin(ids)].sample(frac=1, random_state=rng)
            items = None if data.items is None else data.items[data.items["item"].isin(ids)]
            parts.append((Set(data.name, votes, data.truth[ids], items), seed))
    return parts


@dataclass(frozen=True)
class Replay:
    data: Set
    is_bought: pd.Series  # for each vote

    @classmethod
    def starting_with(cls, votes_an_item: int, data: Set) -> Self:
        return cls(data, data.votes.groupby("item").cumcount() < votes_an_item)

    @property
    def votes(self) -> pd.DataFrame:
        return self.data.votes[self.is_bought]

    def run(self) -> Results:
        config = Config(classes=sorted(self.data.votes["label"].unique()))
        inputs = ingest(config.data(votes=self.votes, items=self.data.items))
        with TemporaryDirectory() as scratch:
            trained = train(encode(inputs, config.model, Path(scratch)), Settings())
            return evaluate(trained, inputs, Path(scratch))

    def accuracy(self, results: Results) -> float:
        labels = results.labels.in_memory()
        chosen = pd.Series(labels.label().to_pylist(), labels.ids)
        return score(labels.frame(), self.data.truth, chosen)["accuracy"]

    def buy(self, n: int, order: pd.Index, preferred: list[str]) -> Self:
        """One more vote on each of the first `n` items that have one left. It is that of the most
        preferred worker who voted on the item in the real job, or else a random one."""
        spare = self.data.votes[~self.is_bought]
        wanted = order[order.isin(spare["item"])][:n]
        spare = spare[spare["item"].isin(wanted)]
        rank = spare["worker"].map({name: place for place, name in enumerate(preferred)})
        best_first = spare.loc[rank.sort_values(kind="stable").index]
        bought = best_first.groupby("item").head(1).index
        return replace(self, is_bought=self.is_bought | self.is_bought.index.isin(bought))


def order_of_next(results: Results) -> pd.Index:
    labels = results.labels.in_memory()
    return most_in_need([labels], len(labels.ids), labels.ids[:0], Notes())
