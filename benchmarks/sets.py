"""Benchmark data: public sets from a folder, and simulated crowds."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits

import crowdgain
from crowdgain.models.simulation import copycat_crowd, long_table, noisy
from crowdgain.tasks.train import TrainingResult


@dataclass(frozen=True)
class Set:
    name: str
    votes: pd.DataFrame
    truth: pd.Series
    items: pd.DataFrame | None = None
    test_items: pd.DataFrame | None = None
    test_truth: pd.Series | None = None


def load_sets(folder: Path, multilabel: bool = False, names: Collection[str] = ()) -> list[Set]:
    """Every folder with a votes.csv and a truth.csv, either under `multilabel` or elsewhere.

    With `names`, only those.
    """

    def table(path: Path) -> pd.DataFrame | None:
        return pd.read_csv(path, dtype=str, keep_default_na=False) if path.exists() else None

    def items(path: Path) -> pd.DataFrame | None:
        frame = table(path)
        if frame is not None and "image" in frame:
            frame["image"] = [str(path.parent / name) for name in frame["image"]]
        return frame

    def labels(path: Path) -> pd.Series | None:
        return None if (frame := table(path)) is None else frame.set_index("item")["label"]

    found = sorted(path.parent for path in folder.rglob("votes.csv"))
    found = [
        path for path in found if ("multilabel" in path.relative_to(folder).parts) == multilabel
    ]
    found = [path for path in found if path.name in names or not names]
    if not found:
        raise SystemExit(f"{folder}: no votes.csv below it; docs/benchmarks.md gives the layout")
    return [
        Set(
            path.name,
            (table if multilabel else crowdgain.read_votes)(path / "votes.csv"),
            labels(path / "truth.csv"),
            items(path / "items.csv"),
            items(path / "test_items.csv"),
            labels(path / "test_truth.csv"),
        )
        for path in found
    ]


def majority_labels(votes: pd.DataFrame) -> pd.Series:
    """Of the items that have votes. Ties are broken at random."""
    shuffled = votes.astype(str).sample(frac=1, random_state=0)
    return shuffled.groupby("item")["label"].agg(lambda labels: labels.value_counts().idxmax())


def thinned(data: Set, votes_an_item: int, seed: int = 0) -> Set:
    """With only some of each item's votes, drawn at random."""
    shuffled = data.votes.sample(frac=1, random_state=seed)
    return replace(data, votes=shuffled.groupby("item").head(votes_an_item))


def simulated(
    name: str, votes: pd.DataFrame, truth: np.ndarray, features: np.ndarray | None = None
) -> Set:
    ids = pd.RangeIndex(len(truth)).astype(str)
    items = None if features is None else pd.DataFrame(features).add_prefix("x").assign(item=ids)
    return Set(name, votes.astype(str), pd.Series(truth, ids).astype(str), items)


def digit_crowds() -> list[Set]:
    """Good workers who are outnumbered by copies of a poor one, or by some who always answer 0."""
    pixels, truth = load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    copycats = copycat_crowd(truth, 10, rng)
    zeros = long_table([noisy(truth, 0.64, 10, rng) for _ in range(5)] + [0 * truth] * 8)
    alone = long_table([noisy(truth, 0.9, 10, rng)] + [noisy(truth, 0.28, 10, rng)] * 4)
    return [
        simulated("one good worker", alone, truth, pixels),
        simulated("copycats", copycats, truth, pixels),
        simulated("always-0", zeros, truth, pixels),
    ]


def score(
    posterior: pd.DataFrame, truth: pd.Series, labels: pd.Series | None = None
) -> dict[str, float]:
    """Accuracy and macro-F1, a tie among t classes counting 1/t; the Brier score; the mean
    confidence less the accuracy; the accuracy where the confidence is 0.9 or more; and the accuracy
    of always answering the largest class. Without `labels`, each is the likeliest class."""
    posterior = posterior.rename(index=str, columns=str)
    truth = truth.rename(str).astype(str)
    p = posterior.reindex(truth.index).fillna(1 / posterior.shape[1]).to_numpy(float)
    classes = posterior.columns.to_numpy(object)
    target = truth.to_numpy(object)[:, None] == classes
    chosen = p >= p.max(1, keepdims=True) - 1e-9
    if labels is not None:
        given = labels.astype(str).rename(str).reindex(truth.index).to_numpy(object)
        given = given[:, None] == classes
        is_favoured = (given & ~chosen).any(1, keepdims=True)
        chosen = np.where(is_favoured, given, chosen)
    credit = chosen / chosen.sum(1, keepdims=True)
    right, confidence = (credit * target).sum(1), (credit * p).sum(1)
    sizes = credit.sum(0) + target.sum(0)
    f1 = 2 * (credit * target).sum(0)[sizes > 0] / sizes[sizes > 0]
    n_unvoted_classes = truth[~target.any(1)].nunique()
    sure = confidence >= 0.9
    return {
        "accuracy": right.mean(),
        "macro_f1": f1.sum() / (len(f1) + n_unvoted_classes),
        "brier": ((p - target) ** 2).sum(1).mean(),
        "overconfidence": confidence.mean() - right.mean(),
        "sure": right[sure].mean() if sure.any() else np.nan,
        "largest_class": truth.value_counts(normalize=True).max(),
    }


def score_model(model: crowdgain.CrowdModel, truth: pd.Series) -> dict[str, float]:
    return score(model.posterior_, truth, model.labels_)


def score_tensors(
    trained: TrainingResult, posterior: Any, label: Any, truth: pd.Series
) -> dict[str, float]:
    """Of a posterior and labels for the items of `trained`, in their encoded order."""
    ids, classes = trained.data.ids, pd.Index(trained.data.schema.classes)
    labels = pd.Series(classes[label.numpy()], ids)
    return score(pd.DataFrame(posterior.numpy(), ids, classes), truth, labels)


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    def cell(value: object) -> str:
        return (
            ""
            if pd.isna(value)
            else f"{value:.{digits}f}"
            if isinstance(value, float)
            else str(value)
        )

    rows = [[table.index.name or "", *table.columns], ["---", *["--:"] * table.shape[1]]]
    rows += [[str(name), *map(cell, row)] for name, row in table.astype(object).iterrows()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"
