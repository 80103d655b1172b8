"""A small discrete distribution whose posteriors and information are known exactly."""

from itertools import product

import numpy as np
import pandas as pd
import torch

from crowdgain.models.objectives.divergences import DIVERGENCES


class World:
    """Y has a prior; two signals are independent given Y."""

    def __init__(self, prior=(0.65, 0.35)):
        self.prior = np.array(prior)
        self.a_given_y = np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
        self.b_given_y = np.array([[0.5, 0.4, 0.1], [0.1, 0.2, 0.7]])
        self.joint = (self.a_given_y.T * self.prior) @ self.b_given_y
        self.product = np.outer(self.joint.sum(1), self.joint.sum(0))
        self.bayes_a, self.bayes_b = (
            given.T * self.prior / (self.prior @ given)[:, None]
            for given in (self.a_given_y, self.b_given_y)
        )

    def information(self, divergence):
        ratio = torch.tensor(self.joint / self.product)
        return float((DIVERGENCES[divergence].f(ratio).numpy() * self.product).sum())

    def expect(self, payoff, n_items=2):
        """The exact mean of payoff(signals of A, signals of B) over every draw of the items."""
        total = 0.0
        for cells in product(np.ndindex(self.joint.shape), repeat=n_items):
            a, b = np.array(cells).T
            total += self.joint[a, b].prod() * payoff(a, b)
        return total

    def sample(self, n, seed=0):
        cells = np.random.default_rng(seed).choice(self.joint.size, n, p=self.joint.ravel())
        return np.divmod(cells, self.joint.shape[1])


def exact_crowd(prior, signal_given_y, confusions, scale):
    """Items and votes in which every pattern occurs as often as its probability says."""
    k, n_workers, rows = len(prior), len(confusions), []
    for signal, *labels in product(range(signal_given_y.shape[1]), *[range(k)] * n_workers):
        joint = prior * signal_given_y[:, signal] * confusions[range(n_workers), :, labels].prod(0)
        rows += [(signal, *labels)] * round(scale * joint.sum())
    table = np.array(rows)
    items = pd.DataFrame({"item": range(len(table)), "signal": [f"s{s}" for s in table[:, 0]]})
    votes = pd.DataFrame(table[:, 1:]).add_prefix("w").rename_axis("item").reset_index()
    return items, votes.melt("item", var_name="worker", value_name="label")
