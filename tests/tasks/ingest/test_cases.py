"""Small files with the structure of real ones, and invented content, that were once misread."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import ingested, triples
from sheets import (
    read_all_offered,
)

from crowdgain import InputError, read_votes
from crowdgain.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parent / "cases"
INDEX = pd.read_csv(CASES / "index.csv", index_col="case")


@pytest.mark.parametrize("case", INDEX.index)
def test_the_right_votes_with_no_flag_or_the_first_that_is_offered(case):
    path, without_flags, named = INDEX.loc[case]
    source = f"{CASES / case}/{path}"
    try:
        votes = read_votes(source)
    except InputError as error:
        assert without_flags == "may-ask"
        votes = read_all_offered(source, error)[0]
    expected = pd.read_csv(CASES / case / "expected.csv", dtype=str)
    if named == "no":
        votes, expected = votes.assign(worker=""), expected.assign(worker="")
    assert triples(votes) == triples(expected)
    assert not any("do not add up" in note for note in votes.attrs["notes"])


def test_an_opposite_is_no_typo():
    assert ingested(votes=CASES / "false_typo_warning/votes.csv").notes.warnings == []


@pytest.mark.parametrize("name", ["long.csv", "wide.csv"])
def test_a_majority_column_is_neither_source_nor_feature(name):
    inputs = ingested(votes=CASES / "leak_majority_column" / name)
    assert set(inputs.votes["worker"]) == {"ann", "bo", "cy"}
    assert [c for columns in inputs.plans["items"].columns.values() for c in columns] == ["text"]


def test_inspect_shows_the_reading(capsys):
    main(["inspect", str(CASES / "toloka_plain/assignments.tsv")])
    printed = capsys.readouterr().out
    for expected in (
        "Toloka results",
        "1 rejected or unfinished assignments are no votes",
        "'result': label",
        "23 votes by 3 workers on 8 items",
        "'pos': 12 votes",
        "The soup arrived warm and tasty",
    ):
        assert expected in printed


def test_a_workers_own_notes_are_listed_as_theirs():
    inputs = ingested(votes=CASES / "own_notes_become_features/sheet.json")
    expected = pd.read_csv(CASES / "own_notes_become_features/expected.csv")
    assert triples(inputs.votes) == triples(expected)
    assert inputs.plans == {}
    roles = inputs.layouts[0].roles
    assert {roles[f"{w}_notes"] for w in ("ann", "bo", "cy")} == {"a worker's other answer"}
