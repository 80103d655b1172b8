"""Public data, which is not shipped. Set CROWDGAIN_DATA to the folder that docs/benchmarks.md
describes."""

import os
from pathlib import Path

import pandas as pd
import pytest
from sets import score

from crowdgain import CrowdModel

DATA = os.environ.get("CROWDGAIN_DATA")
pytestmark = [
    pytest.mark.skipif(not DATA, reason="CROWDGAIN_DATA does not name the public sets"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def accuracy_on(name, objective):
    folder = next(Path(DATA).rglob(name))
    items = folder / "items.csv" if (folder / "items.csv").exists() else None
    truth = pd.read_csv(folder / "truth.csv", dtype=str, keep_default_na=False)
    posterior = CrowdModel(objective).fit(folder / "votes.csv", items).posterior_
    return score(posterior, truth.set_index("item")["label"])["accuracy"]


@pytest.mark.parametrize(("objective", "least"), [("mig-kl", 0.80), ("lsr", 0.79), ("auto", 0.80)])
def test_music(objective, least):
    assert accuracy_on("music", objective) >= least


@pytest.mark.parametrize("name", ["claude9", "affect", "llmbar", "cdr", "movie-ratings"])
def test_sets_that_mislead_a_likelihood(name):
    assert accuracy_on(name, "auto") >= accuracy_on(name, "majority") - 0.02
