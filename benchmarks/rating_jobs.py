"""Simulated ratings. Each kind breaks an assumption that a model of the raters might make."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sets import Set, simulated

from crowdgain.models.simulation import long_table

KINDS = (
    "alike",
    "harsh and lenient",
    "erratic",
    "timid and extreme",
    "shared mistakes",
    "right or random",
    "skewed",
    "sorted batches",
)


def model_panel(number: int) -> Set:
    """Models that rate every item. They share mistakes, and each has ratings that it favours."""
    rng = np.random.default_rng(number)
    n = 500
    k = int(rng.choice([4, 5, 5, 7, 10]))
    top = k - 1
    value = top * rng.beta(*rng.uniform(1.2, 4, 2), n)
    seen = value + rng.normal(0, top * rng.uniform(0.08, 0.2), n)
    columns = []
    for _ in range(rng.integers(2, 7)):
        boldness = rng.lognormal(0, 0.35)
        of_model = boldness * (seen - value.mean()) + rng.normal(0, top * rng.uniform(0.05, 0.2), n)
        liking = rng.normal(0, 1, k)
        for _ in range(rng.choice([1, 1, 2, 3])):
            meant = value.mean() + of_model + rng.normal(0, 0.1 * top)
            distance = (meant[:, None] - np.arange(k)) / (top * rng.uniform(0.05, 0.15))
            columns.append((liking - distance**2 / 2 + rng.gumbel(size=(n, k))).argmax(1))
    return simulated(f"panel of models {number}", long_table(columns), value.round().astype(int))


def rating_job(number: int) -> Set:
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    n, k = int(rng.choice([150, 500, 1500])), int(rng.choice([3, 5, 5, 7, 10, 21]))
    per_item = int(rng.choice([2, 3, 5, 8]))
    n_raters = max(per_item, int(rng.choice([5, 20, n // 4])))
    top = k - 1
    value = top * (rng.beta(0.7, 3, n) if kind == "skewed" else rng.beta(*rng.uniform(1, 3, 2), n))
    rater = np.argsort(rng.random((n, n_raters)))[:, :per_item]
    if kind == "sorted batches":
        rank = np.argsort(np.argsort(value + rng.normal(0, 0.15 * top, n)))
        rater = (rank[:, None] * (n_raters - per_item + 1) // n) + np.arange(per_item)
    usual = top * rng.uniform(0.1, 0.28)
    varied = kind != "alike"
    bias = rng.normal(0, top * (0.15 if kind == "harsh and lenient" else 0.05) * varied, n_raters)
    noise = usual * rng.lognormal(0, 0.35 * varied, n_raters)
    slope = rng.lognormal(0, 0.4 * (kind == "timid and extreme"), n_raters)
    seen = value + rng.normal(0, usual * (0.9 if kind == "shared mistakes" else 0.25), n)
    said = top / 2 + slope[rater] * (seen[:, None] - top / 2) + bias[rater]
    said = said + noise[rater] * rng.normal(size=rater.shape)
    guessing = np.zeros(n_raters)
    if kind == "erratic":
        guessing = np.where(rng.random(n_raters) < 0.25, 1.0, 0.05)
    elif kind == "right or random":
        said, guessing = value[:, None] + 0 * said, rng.uniform(0.1, 0.7, n_raters)
    random = rng.integers(k, size=rater.shape)
    label = np.where(rng.random(rater.shape) < guessing[rater], random, said.round().clip(0, top))
    votes = pd.DataFrame(
        {
            "item": np.repeat(np.arange(n), per_item),
            "worker": rater.ravel(),
            "label": label.ravel().astype(int),
        }
    )
    features = None
    if rng.random() < 0.5:
        features = rng.choice([0, 1, 3]) * np.outer(value / top, rng.normal(size=12))
        features = features + rng.normal(size=features.shape)
    return simulated(f"{kind} {number}", votes, value.round().astype(int), features)
