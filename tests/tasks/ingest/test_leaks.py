"""What was worked out from the votes, or said beside one, is neither a source nor a feature."""

import numpy as np
import pandas as pd
import pytest
from helpers import ingested, pets

from crowdgain import read_votes
from crowdgain.tasks.config import Config


def features(inputs):
    return [column for columns in inputs.plans["items"].columns.values() for column in columns]


@pytest.fixture
def ratings(rng):
    truth = rng.integers(1, 4, 200)
    wide = pd.DataFrame(
        {w: np.where(rng.random(200) < 0.7, truth, rng.integers(1, 4, 200)) for w in "abcde"}
    )
    return wide.rename_axis("item").reset_index()


def test_statistics_of_the_votes_are_found_under_any_name(ratings, rng):
    wide = ratings.drop(columns="item")
    items = ratings[["item"]].assign(
        size=rng.normal(size=200),
        u=wide.mean(axis=1).round(2),
        v=wide.mode(axis=1)[0],
        x=(wide == 3).sum(axis=1),
        z=100 * (wide == 1).mean(axis=1),
    )
    votes = ratings.melt("item", var_name="worker", value_name="label")
    for sources in ({"votes": votes, "items": items}, {"votes": votes.merge(items)}):
        inputs = ingested(**sources)
        assert features(inputs) == ["size"]
        assert "derived from the votes 'u', 'v', 'x', 'z'" in inputs.notes.facts[-1]
    assert features(ingested(Config(columns={"features": ["u"]}), votes=votes, items=items)) == [
        "u"
    ]


def test_a_majority_under_any_name_is_no_worker(ratings):
    table = ratings.assign(f=ratings.drop(columns="item").mode(axis=1)[0].astype(int))
    inputs = ingested(votes=table)
    assert set(inputs.votes["worker"]) == set("abcde")
    assert "'f' is always the majority" in inputs.notes.warnings[0]
    assert set(read_votes(table, sources=list("abcdef"))["worker"]) == set("abcdef")


def test_columns_that_differ_within_an_item_are_reported():
    votes, items, _ = pets()
    table = votes.merge(items[["item", "x0", "x1"]]).assign(
        funny=np.arange(len(votes)) % 2, comment=""
    )
    table.loc[0, "x1"], table.loc[5, "comment"] = 9.0, "surely this one is a cat"
    inputs = ingested(votes=table)
    assert features(inputs) == ["x0", "x1"]
    assert any("'funny', 'comment' differ among the votes" in fact for fact in inputs.notes.facts)
    assert "'x1' differ within a few items" in inputs.notes.warnings[0]
