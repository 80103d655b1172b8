"""The left and right halves of the digits, against clustering: python benchmarks/two_views.py"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sets import markdown
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.datasets import load_digits

import crowdgain


def matched_accuracy(clusters: np.ndarray, truth: np.ndarray) -> float:
    """Under the best one-to-one naming of the clusters."""
    counts = pd.crosstab(clusters, truth).to_numpy()
    return counts[linear_sum_assignment(counts, maximize=True)].sum() / len(truth)


def main() -> None:
    warnings.simplefilter("ignore")
    digits, rows = load_digits(), []
    left, right = (half.reshape(len(half), -1) for half in np.split(digits.images, 2, axis=2))
    truth = digits.target
    for seed in range(3):
        gold = pd.Series(truth).groupby(truth).sample(3, random_state=seed)
        rest = ~np.isin(np.arange(len(truth)), gold.index)
        free = crowdgain.TwoViewModel(10, seed=seed).fit(left, right).posterior_
        named = crowdgain.TwoViewModel(10, seed=seed).fit(left, right, gold).posterior_
        spectral = SpectralClustering(10, affinity="nearest_neighbors", random_state=seed)
        rows.append(
            {
                "k-means, joined, best naming": matched_accuracy(
                    KMeans(10, n_init=10, random_state=seed).fit_predict(digits.data), truth
                ),
                "spectral clustering, joined, best naming": matched_accuracy(
                    spectral.fit_predict(digits.data), truth
                ),
                "two views, no labels, best naming": matched_accuracy(
                    free.to_numpy().argmax(1), truth
                ),
                "two views, named by 3 gold labels a class": (
                    named.idxmax(axis=1).astype(int) == truth
                )[rest].mean(),
            }
        )
    print(markdown(pd.DataFrame(rows).agg(["mean", "std"]).T))


if __name__ == "__main__":
    main()
