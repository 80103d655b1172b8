"""Data for the demo: scikit-learn's digits, with a simulated crowd."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from crowdgain.models.errors import InputError
from crowdgain.models.simulation import copycat_crowd

STORY = (
    "Demo: 1,797 handwritten digits and a simulated crowd. Five independent workers are right 64% "
    "of the time; eight more all copy one worker who is right 28% of the time."
)


def write_demo_data(folder: Path) -> dict[str, str]:
    """Write votes, items and truth, and return their paths."""
    from sklearn.datasets import load_digits

    digits = load_digits(as_frame=True)
    truth = digits.target.to_numpy()
    tables = {
        "votes": copycat_crowd(truth, 10, np.random.default_rng(0)),
        "items": digits.data.astype(int).rename_axis("item").reset_index(),
        "truth": digits.target.rename("label").rename_axis("item").reset_index(),
    }
    marker = folder / "SIMULATED.txt"
    if not marker.exists() and any((folder / f"{role}.csv").exists() for role in tables):
        raise InputError(
            f"{folder}: this holds files that the demo did not write; choose another --out"
        )
    folder.mkdir(parents=True, exist_ok=True)
    marker.write_text(STORY + "\n")
    for role, table in tables.items():
        table.to_csv(folder / f"{role}.csv", index=False)
    return {role: str(folder / f"{role}.csv") for role in tables}
