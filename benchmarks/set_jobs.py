"""Simulated crowds who tick all the classes that apply. The true classes are correlated."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sets import Set

KINDS = (
    "independent slips",
    "spammers",
    "lazy and eager",
    "confusable classes",
    "hard items",
    "specialists",
    "few ticks",
    "rare classes",
)


def _joined(ticks: np.ndarray) -> list[str]:
    names = np.array([f"c{number}" for number in range(ticks.shape[1])])
    return ["|".join(names[row]) for row in ticks]


def set_job(number: int) -> Set:
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    n, k = int(rng.choice([200, 600, 2000])), int(rng.choice([4, 6, 10, 20]))
    per_item = int(rng.choice([2, 3, 3, 5, 7]))
    n_workers = max(per_item, int(rng.choice([6, 30, n // 5])))
    rate = rng.uniform(0.01, 0.15, k) if kind == "rare classes" else rng.uniform(0.08, 0.45, k)
    topics = rng.normal(size=(n, 3))
    fit = topics @ rng.normal(size=(3, k)) + rng.uniform(0.5, 1.5) * rng.normal(size=(n, k))
    truth = fit.argsort(0).argsort(0) >= (1 - rate) * n

    worker = np.argsort(rng.random((n, n_workers)))[:, :per_item]
    skill = rng.normal(rng.uniform(1.2, 2.2), 0.6, (n_workers, 1)) + rng.normal(0, 0.3, k)
    eagerness = rng.normal(-0.6, 1.0 if kind == "lazy and eager" else 0.3, (n_workers, 1))
    if kind == "spammers":
        skill *= rng.random((n_workers, 1)) > 0.3
    elif kind == "specialists":
        skill = skill + rng.normal(0, 0.9, skill.shape)
    seen = np.where(truth, 1.0, -1.0)
    if kind == "hard items":
        seen += rng.normal(0, 0.6, seen.shape)
    odds = skill[worker] * seen[:, None] + eagerness[worker] + rng.normal(0, 0.3, k)
    odds += rng.logistic(size=odds.shape)
    if kind == "confusable classes":
        odds = np.where(rng.random((*worker.shape, 1)) < 0.2, odds[..., np.arange(k) ^ 1], odds)
    elif kind == "few ticks":
        most = rng.integers(1, max(3, k // 2), n_workers)[worker]
        odds[(-odds).argsort(-1).argsort(-1) >= most[..., None]] = -1
    ids = pd.RangeIndex(n).astype(str)
    votes = pd.DataFrame(
        {
            "item": ids.repeat(per_item),
            "worker": worker.ravel().astype(str),
            "label": _joined((odds > 0).reshape(-1, k)),
        }
    )
    items = None
    if rng.random() < 0.5:
        features = rng.choice([0, 0.2, 0.6]) * fit @ rng.normal(size=(k, 16)) / k**0.5
        items = pd.DataFrame(features + rng.normal(size=(n, 16))).add_prefix("x").assign(item=ids)
    return Set(f"{kind} {number}", votes, pd.Series(_joined(truth), ids), items)
