"""Simulated comparisons, with what is true of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd


class PairJob(NamedTuple):
    votes: pd.DataFrame  # `truth` is each row's true winner
    scores: pd.Series  # the difference of two is the log-odds of an average vote
    side_biases: pd.Series


@dataclass(frozen=True)
class Arena:
    """Each spread is a standard deviation in log-odds."""

    n_contestants: int = 10
    n_comparisons: int = 1000
    n_prompts: int = 0  # with none, the contestants are texts
    n_workers: int = 20
    votes_each: int = 1
    score_spread: float = 1.0
    prompt_spread: float = 0.0  # how well a prompt suits a contestant
    taste_spread: float = 0.0  # how much a worker likes a contestant
    bias_spread: float = 0.0
    guessers: float = 0.0  # their share of the workers
    tie_width: float = 0.0
    has_baseline: bool = False  # whether every comparison is with the first contestant
    both_orders: bool = False

    def draw(self, seed: int) -> PairJob:
        rng = np.random.default_rng(seed)
        k, n = self.n_contestants, self.n_comparisons
        scores = rng.normal(0, self.score_spread, k)
        suits = rng.normal(0, self.prompt_spread, (max(1, self.n_prompts), k))
        tastes = rng.normal(0, self.taste_spread, (self.n_workers, k))
        biases = rng.normal(0, self.bias_spread, self.n_workers)
        care = (np.arange(self.n_workers) >= self.guessers * self.n_workers).astype(float)

        first = rng.integers(1 if self.has_baseline else k, size=n)
        second = (first + rng.integers(1, k, size=n)) % k
        prompt = rng.integers(len(suits), size=n)
        turns = rng.integers(self.n_workers, size=(n, 1)) + np.arange(self.votes_each)
        worker = (turns % self.n_workers).ravel()
        first, second, prompt = (each.repeat(self.votes_each) for each in (first, second, prompt))
        is_swapped = rng.random(len(worker)) < 0.5
        a, b = np.where(is_swapped, second, first), np.where(is_swapped, first, second)
        noise = rng.logistic(size=len(worker))
        if self.both_orders:  # a model makes the same mistake twice
            a, b, noise = np.r_[a, b], np.r_[b, a], np.r_[noise, -noise]
            worker, prompt = np.tile(worker, 2), np.tile(prompt, 2)

        margin = scores[a] - scores[b] + suits[prompt, a] - suits[prompt, b]
        liking = tastes[worker, a] - tastes[worker, b]
        seen = care[worker] * (margin + liking) + biases[worker] + noise
        names = np.array([f"c{number}" for number in range(k)], object)
        workers = np.array([f"w{number}" for number in range(self.n_workers)], object)

        def winner(lead: np.ndarray) -> np.ndarray:
            return np.where(abs(lead) < self.tie_width, "tie", names[np.where(lead > 0, a, b)])

        columns = {"worker": workers[worker], "left": names[a], "right": names[b]}
        votes = pd.DataFrame(columns | {"label": winner(seen), "truth": winner(margin)})
        if self.n_prompts:
            votes = votes.assign(prompt=prompt).drop_duplicates([*columns, "prompt"])
        return PairJob(
            votes, pd.Series(self._in_log_odds(scores, care), names), pd.Series(biases, workers)
        )

    def _in_log_odds(self, scores: np.ndarray, care: np.ndarray) -> np.ndarray:
        """What Bradley-Terry finds on endless votes of careful workers, times their share."""
        noise = np.sqrt(2 * (self.prompt_spread**2 + self.taste_spread**2))
        if noise:
            nodes, weights = np.polynomial.hermite_e.hermegauss(31)
            gaps = (scores[:, None] - scores)[..., None] + noise * nodes
            wins = 1 / (1 + np.exp(-gaps)) @ weights / weights.sum()
            for _ in range(200):
                forecast = 1 / (1 + np.exp(scores - scores[:, None]))
                scores = scores + (wins - forecast).sum(1) / (forecast * (1 - forecast)).sum(1) / 2
        return (scores - scores.mean()) * care.mean()
