"""What was worked out from the votes, or said beside one, is neither a source nor a feature."""

import numpy as np
import pandas as pd
import pytest
from helpers import ingested, pets
from sheets import TEXTS, by_item, write

from crowdgain import InputError, read_votes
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
    with pytest.raises(InputError, match="'f' may be the truth or the majority") as error:
        read_votes(table)
    assert error.value.readings == [{"ignore": ["f"]}]
    assert set(read_votes(table, sources=list("abcdef"))["worker"]) == set("abcdef")


def test_columns_that_differ_within_an_item_are_reported():
    votes, items, _ = pets()
    table = votes.merge(items[["item", "x0", "x1"]]).assign(
        funny=np.arange(len(votes)) % 2, comment=""
    )
    table.loc[0, "x1"], table.loc[5, "comment"] = 9.0, "surely this one is a cat"
    inputs = ingested(votes=table)
    assert features(inputs) == ["x0", "x1"]
    assert any("'funny', 'comment' are the workers' other" in fact for fact in inputs.notes.facts)
    assert "'x1' differs within some items" in inputs.notes.warnings[0]


NUMBERS = {"cat": 1, "dog": 2, "owl": 3}


@pytest.mark.parametrize("role", ["truth", "gold"])
@pytest.mark.parametrize("name", ["answer", "rating", "verdict"])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_column_of_known_labels_is_no_feature_whatever_its_name(role, name, ending, tmp_path):
    votes, items, truth = pets()
    votes["label"] = votes["label"].map(NUMBERS)
    table = items[["item", "x0"]].assign(**{name: truth.map(NUMBERS).array})
    path = write(tmp_path, {f"items.{ending}": table})
    config = Config(columns={"truth": name} if name == "verdict" else {})
    inputs = ingested(config, votes=votes, items=path, **{role: path})
    assert features(inputs) == ["x0"]
    assert f"read as {role} {name!r}" in inputs.notes.facts[-1]


def test_not_even_on_request_or_as_a_series_or_a_copy():
    votes, items, truth = pets()
    votes["label"], truth = votes["label"].map(NUMBERS), truth.map(NUMBERS)
    items = items[["item", "x0"]].assign(stars=truth.array)
    for known in (truth.rename("stars"), truth, truth.to_dict()):
        assert features(ingested(votes=votes, items=items, truth=known)) == ["x0"]
    config = Config(columns={"features": ["x0", "stars"]})
    inputs = ingested(config, votes=votes, items=items, truth=truth)
    assert features(inputs) == ["x0"]
    assert "would give the answer away" in inputs.notes.warnings[0]


def test_a_feature_that_only_shares_a_name_with_the_labels_stays(rng):
    votes, items, truth = pets()
    items = items[["item"]].assign(rating=rng.permutation(truth.map(NUMBERS).to_numpy()))
    votes = votes.assign(label=votes["label"].map(NUMBERS)).rename(columns={"label": "rating"})
    known = truth.map(NUMBERS).rename("rating").reset_index()
    assert features(ingested(votes=votes, items=items, truth=known)) == ["rating"]


def test_columns_of_votes_are_no_features(ratings, rng):
    table = ratings.assign(size=rng.normal(size=200))
    melted = ratings.melt("item", var_name="worker", value_name="label")
    for votes in (table, melted):
        assert features(ingested(votes=votes, items=table)) == ["size"]


def test_the_truth_is_no_worker(ratings):
    table = ratings.rename(columns={"e": "expert"})
    inputs = ingested(Config(columns={"truth": "expert"}), votes=table, truth=table)
    assert set(inputs.votes["worker"]) == set("abcd")
    with pytest.raises(InputError, match=r"'expert' is read both as votes.*--truth-column"):
        ingested(votes=table, truth=table[["item", "expert"]])


@pytest.mark.parametrize(
    ("vote", "note"),
    [("{}", "{}_notes"), ("{}_choice", "{}_why"), ("{}_label", "comment_{}"), ("{}", "{} reason")],
)
def test_a_workers_own_notes_are_no_features(vote, note):
    def row(n, answers):
        votes = {vote.format(w): label for w, label in answers.items()}
        notes = {note.format(w): f"{w} finds item {n} rather {said}" for w, said in answers.items()}
        return {"id": n, "text": TEXTS[n], **votes, **notes}

    table = pd.DataFrame(by_item(row))
    assert features(ingested(votes=table)) == ["text"]
    assert features(ingested(votes=table, items=table)) == ["text"]
