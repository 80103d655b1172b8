"""Small files with the structure of real ones, and invented content, that were once misread."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import ingested, same_votes, triples
from scipy import sparse
from sheets import (
    read_all_offered,
)

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.cli import main
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = Path(__file__).parent / "cases"
INDEX = pd.read_csv(CASES / "index.csv", index_col="case")

# These have two real questions, and `expected.csv` answers the one that is offered second.
SECOND_CHOICES = ["gold_label_beside_nested_verdict"]
# No description is likely enough to offer for these, so this is what a user would type.
DESCRIBED = {
    "item_of_two_columns": {"item": "identifier1,identifier2"},
    "votes_two_lists_deep": {"records": "summary_sentences.responses", "item": "sentence"},
    "list_of_ratings_on_several_criteria": {"item": "id,model_id", "label": "annotations.accuracy"},
    "question_column_in_long_table": {
        "query": "FROM source WHERE criteriaID = 'Tone'",
        "item": "rec_id",
        "worker": "ann",
    },
}


def about(case):
    return "".join(path.read_text() for path in (CASES / case).glob("expected.txt"))


def expected_votes(case):
    return pd.read_csv(CASES / case / "expected.csv", dtype=str, keep_default_na=False)


@pytest.mark.parametrize("case", INDEX.index)
def test_the_right_votes_with_no_flag_or_once_the_question_is_answered(case):
    path, without_flags, named = INDEX.loc[case]
    source = f"{CASES / case}/{path}"
    try:
        votes = read_votes(source)
    except InputError as error:
        assert without_flags == "may-ask"
        assert bool(error.readings) != (case in DESCRIBED)
        offered = [DESCRIBED[case]] if case in DESCRIBED else error.readings
        votes = read_votes(source, **offered[SECOND_CHOICES.count(case)])
    expected = pd.read_csv(CASES / case / "expected.csv", dtype=str)
    if "prompt" in votes:  # each is one comparison
        votes = votes.assign(item=votes["prompt"])
    if named == "no":
        votes, expected = votes.assign(worker=""), expected.assign(worker="")
    if "placeholders; compare which" in about(case):
        assert same_votes(votes, expected)
    else:
        assert triples(votes) == triples(expected)
    assert not any("do not add up" in note for note in votes.attrs["notes"])


def test_a_flag_beside_tick_boxes_is_no_class():
    source = CASES / "flag_beside_tick_boxes/annotations.csv"
    with pytest.raises(InputError) as error:
        read_votes(source, task="multilabel")
    (votes,) = read_all_offered(source, error.value)
    joined = votes.assign(label=votes["label"].map("|".join))
    assert triples(joined) == triples(expected_votes("flag_beside_tick_boxes"))


def test_an_array_of_items_by_rules_by_classes():
    cells = pd.read_csv(CASES / "multilabel_3d_matrix/cells.csv")
    array = cells.iloc[:, 2:].to_numpy().reshape(20, 4, 3)
    options = {"task": "multilabel", "classes": ["billing", "delivery", "quality"]}
    votes = read_votes(array, **options)
    joined = votes.assign(label=votes["label"].map("|".join))
    assert triples(joined) == triples(expected_votes("multilabel_3d_matrix"))
    assert CrowdModel(**options).fit(array).posterior_.shape == (20, 3)


def test_a_sparse_label_matrix():
    entries = pd.read_csv(CASES / "sparse_label_matrix/entries.csv")
    matrix = sparse.csr_matrix((entries["value"], (entries["row"], entries["column"])), (30, 6))
    assert triples(read_votes(matrix)) == triples(expected_votes("sparse_label_matrix"))
    assert len(CrowdModel().fit(matrix).posterior_) == 30


def test_a_labeling_function_may_give_probabilities():
    folder = CASES / "labeling_function_gives_probabilities"
    config = Config(labeling_functions=f"{folder}/rules.py:RULES", classes=["calm", "upset"])
    votes = ingested(config, items=folder / "items.csv").votes
    assert not votes["probability"].isin([0, 1]).all()
    assert votes.groupby(["item", "worker"])["probability"].sum().round(6).eq(1).all()


def test_a_judges_last_mark_is_the_vote():
    votes = read_votes(CASES / "judge_verdict_after_reasoning/votes.csv", classes=["C", "I"])
    assert triples(votes) == triples(expected_votes("judge_verdict_after_reasoning"))


def test_doccano_joins_classes_by_a_hash():
    source = CASES / "doccano_csv_hash_joined/export"
    votes = read_votes(source, task="multilabel")
    joined = votes.assign(label=votes["label"].map("|".join))
    assert triples(joined) == triples(expected_votes("doccano_csv_hash_joined"))
    with pytest.warns(UserWarning, match="--task multilabel"):
        read_votes(source)


def test_a_lone_vote_beside_a_column_named_gold_gets_a_warning():
    with pytest.warns(UserWarning, match="often differs from 'gold'"):
        read_votes(CASES / "vote_in_column_named_gold/votes.jsonl")


def test_an_array_with_a_row_for_each_rater_gets_a_question():
    array = pd.read_csv(CASES / "matrix_with_a_row_per_rater/ratings.csv", header=None).to_numpy()
    with pytest.raises(InputError) as error:
        read_votes(array)
    (votes,) = read_all_offered(array, error.value)
    assert triples(votes) == triples(expected_votes("matrix_with_a_row_per_rater"))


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
        "1 rejected or unfinished assignments",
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
