"""Simulated crowds, for the demo, the tests and the benchmarks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ClassNumbers = NDArray[np.int64]


def noisy(
    truth: ClassNumbers, accuracy: float | NDArray[np.float64], k: int, rng: np.random.Generator
) -> ClassNumbers:
    """Votes that are right with the given probability, and otherwise wrong at random."""
    wrong = (truth + rng.integers(1, k, truth.shape)) % k
    return np.where(rng.random(truth.shape) < accuracy, truth, wrong)


def long_table(columns: Sequence[ClassNumbers]) -> pd.DataFrame:
    """A row a vote, from an array a worker in which -1 is no vote."""
    matrix = np.stack(columns, 1)
    item, worker = np.nonzero(matrix >= 0)
    names = np.array([f"w{number}" for number in range(len(columns))])
    return pd.DataFrame({"item": item, "worker": names[worker], "label": matrix[item, worker]})


def copycat_crowd(truth: ClassNumbers, k: int, rng: np.random.Generator) -> pd.DataFrame:
    """Five independent workers right 64% of the time, and eight copies of one right 28%."""
    return long_table(
        [noisy(truth, 0.64, k, rng) for _ in range(5)] + [noisy(truth, 0.28, k, rng)] * 8
    )


def open_crowd(
    truth: ClassNumbers, k: int, n_workers: int, votes_an_item: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each item goes to a few of many workers, whose accuracies run from 30% to 90%."""
    n = len(truth)
    hops = rng.integers(1, max(2, n_workers // votes_an_item), (n, votes_an_item)).cumsum(1)
    worker = ((rng.integers(n_workers, size=(n, 1)) + hops) % n_workers).ravel()
    item = np.repeat(np.arange(n), votes_an_item)
    accuracy = rng.uniform(max(0.3, 1 / k), 0.9, n_workers)
    label = noisy(truth[item], accuracy[worker], k, rng)
    return pd.DataFrame({"item": item, "worker": worker, "label": label})


def blobs(
    truth: ClassNumbers, k: int, width: int, apart: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Unit Gaussian features around a centre for each class, about `apart` from each other."""
    centres = (rng.normal(size=(k, width)) * apart / np.sqrt(2 * width)).astype(np.float32)
    return centres[truth] + rng.standard_normal((len(truth), width), dtype=np.float32)
