"""Public data, which is not shipped. Set CROWDGAIN_DATA to the folder that docs/benchmarks.md
describes."""

import os
from pathlib import Path

import pandas as pd
import pytest
from sets import load_sets, score, score_model

from crowdgain import CrowdModel, read_votes

DATA = os.environ.get("CROWDGAIN_DATA")
pytestmark = [
    pytest.mark.benchmark,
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


@pytest.mark.parametrize("name", ["llmbar", "stance"])
def test_on_panels_of_language_models_the_brier_score_is_under_that_of_the_shares(name):
    (data,) = load_sets(Path(DATA), names=[name])
    ours, shares = (
        score_model(CrowdModel(o).fit(data.votes, data.items), data.truth)
        for o in ("auto", "majority")
    )
    assert ours["brier"] < shares["brier"]


def test_on_spouse_the_confidence_is_near_the_accuracy():
    (data,) = load_sets(Path(DATA), names=["spouse"])
    found = score_model(CrowdModel().fit(data.votes, data.items), data.truth)
    assert abs(found["overconfidence"]) < 0.1


def test_known_accuracies_find_the_good_judges_of_llmbar():
    folder = next(Path(DATA).rglob("llmbar"))
    votes = read_votes(folder / "votes.csv")
    truth = pd.read_csv(folder / "truth.csv", dtype=str).set_index("item")["label"]
    known = (votes["label"] == votes["item"].map(truth)).groupby(votes["worker"]).mean().round(1)
    posterior = CrowdModel(known_accuracy=known).fit(votes).posterior_
    assert score(posterior, truth)["accuracy"] >= 0.85
