"""The ways in which people pick items for gold labels. None but the first two is a random draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

Rows = pd.DataFrame


@dataclass(frozen=True)
class Way:
    name: str
    pick: Callable[[Rows], Rows]  # from what `what_is_seen` gives


def what_is_seen(
    votes: pd.DataFrame, posterior: pd.DataFrame, truth: pd.Series, seed: int
) -> pd.DataFrame:
    """A row for each item with a truth, in random order, with all that someone may pick it by."""
    votes = votes.astype({"item": str, "worker": str, "label": str})
    counts = pd.crosstab(votes["item"], votes["label"])
    busiest = votes[votes["worker"] == votes["worker"].mode()[0]]
    seen = pd.DataFrame({"truth": truth[truth.index.isin(posterior.index)]}).assign(
        ours=posterior.idxmax(axis=1),
        confidence=posterior.max(axis=1),
        majority=counts.idxmax(axis=1),
        busiest=busiest.drop_duplicates("item", keep="last").set_index("item")["label"],
        position=lambda rows: np.arange(len(rows)),
    )
    return seen.sample(frac=1, random_state=seed)


def _of_rarest(rows: Rows) -> Rows:
    return rows[rows["truth"] == rows["truth"].value_counts().idxmin()]


def _of_commonest(rows: Rows) -> Rows:
    return rows[rows["truth"] == rows["truth"].value_counts().idxmax()]


def _mistakes(rows: Rows, of: str = "ours") -> Rows:
    return rows[rows[of].notna() & (rows[of] != rows["truth"])]


def _right(rows: Rows, of: str = "ours") -> Rows:
    return rows[rows[of] == rows["truth"]]


def _joined(*parts: Rows) -> Rows:
    rows = pd.concat(parts)
    return rows[~rows.index.duplicated()]


WAYS = [
    Way("10 at random", lambda rows: rows[:10]),
    Way("200 at random", lambda rows: rows[:200]),
    Way("the first 100", lambda rows: rows.nsmallest(100, "position")),
    Way("10 of the rarest class", lambda rows: _of_rarest(rows)[:10]),
    Way("100 of the rarest class", lambda rows: _of_rarest(rows)[:100]),
    Way("100 of the commonest class", lambda rows: _of_commonest(rows)[:100]),
    Way("10 of each class", lambda rows: rows.groupby("truth").head(10)),
    Way("50 of each class", lambda rows: rows.groupby("truth").head(50)),
    Way("50 of each of our labels", lambda rows: rows.groupby("ours").head(50)),
    Way("the 60 least confident", lambda rows: rows.nsmallest(60, "confidence")),
    Way("the 300 least confident", lambda rows: rows.nsmallest(300, "confidence")),
    Way("the 100 most confident", lambda rows: rows.nlargest(100, "confidence")),
    Way("overruled majorities", lambda rows: rows[rows["ours"] != rows["majority"]][:200]),
    Way("30 of our mistakes", lambda rows: _mistakes(rows)[:30]),
    Way("all our mistakes", _mistakes),
    Way("100 that we got right", lambda rows: _right(rows)[:100]),
    Way("50 mistakes and 50 right", lambda rows: _joined(_mistakes(rows)[:50], _right(rows)[:50])),
    Way("40 mistakes and 100 at random", lambda rows: _joined(_mistakes(rows)[:40], rows[-100:])),
    Way("the majority's mistakes", lambda rows: _mistakes(rows, "majority")[:100]),
    Way("the busiest source's mistakes", lambda rows: _mistakes(rows, "busiest")[:100]),
    Way("where the busiest source is right", lambda rows: _right(rows, "busiest")[:100]),
]
