"""Public data, which is not shipped. Set CROWDGAIN_DATA to the folder that docs/benchmarks.md
describes."""

import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import accuracy

from crowdgain import CrowdModel

DATA = os.environ.get("CROWDGAIN_DATA")


@pytest.mark.skipif(not DATA, reason="CROWDGAIN_DATA does not name the public sets")
@pytest.mark.parametrize(("objective", "least"), [("mig-kl", 0.80), ("lsr", 0.79), ("auto", 0.80)])
def test_music(objective, least):
    folder = next(Path(DATA).rglob("music"))
    model = CrowdModel(objective).fit(folder / "votes.csv", folder / "items.csv")
    assert (
        accuracy(model.posterior_, pd.read_csv(folder / "truth.csv", index_col="item")["label"])
        >= least
    )
