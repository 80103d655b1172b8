"""Write votes.csv, in which four simulated judges compare five simulated models' sums."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

ERRORS = {"large": 2, "tuned": 2.5, "medium": 4, "small": 7, "tiny": 12}  # the usual size of one
JUDGES = {"careful": (1, 0), "hasty": (0.4, 0), "likes-first": (1, 2), "random": (0, 0)}


def main() -> None:
    rng = np.random.default_rng(0)
    pairs, rows = list(combinations(ERRORS, 2)), []
    for a, b in rng.integers(100, 1000, (60, 2)):
        misses = {model: round(rng.normal(0, size)) for model, size in ERRORS.items()}
        for pair in rng.choice(pairs, 2, replace=False):
            for judge, (care, side_bias) in JUDGES.items():
                first, second = rng.permutation(pair)
                seen = (
                    care * (abs(misses[second]) - abs(misses[first])) + side_bias + rng.logistic()
                )
                winner = "tie" if abs(seen) < 0.6 else "model_a" if seen > 0 else "model_b"
                answers = (f"It is {a + b + misses[model]}." for model in (first, second))
                rows.append((f"What is {a} + {b}?", judge, first, second, *answers, winner))
    columns = ["prompt", "judge", "model_a", "model_b", "response_a", "response_b", "winner"]
    pd.DataFrame(rows, columns=columns).to_csv(Path(__file__).parent / "votes.csv", index=False)


if __name__ == "__main__":
    main()
