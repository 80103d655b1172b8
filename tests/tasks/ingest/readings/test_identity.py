"""Different items are never merged, and one item is not split because a tool retyped its id."""

import json

import pandas as pd
import pytest
from helpers import ingested, same_votes, triples
from sheets import TEXTS, VOTES, assert_read, long, write

from crowdgain import InputError, read_votes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXPECTED = pd.DataFrame(VOTES, columns=["item", "worker", "label"])


def shared(n):
    """Only the last two items have one id."""
    return min(n, 10)


def toloka(n, w, label):
    inputs = {"INPUT:query": TEXTS[shared(n)], "INPUT:hint": "" if n == 11 else "see above"}
    return inputs | {"OUTPUT:tone": label, "ASSIGNMENT:worker_id": w}


def prodigy(n, w, label):
    options = [{"id": "pos"}, {"id": "neg"}][:: 1 if w == "ann" else -1]
    hashes = {"_input_hash": shared(n), "_task_hash": n, "_annotator_id": w}
    task = {"text": TEXTS[shared(n)], "spans": [{"start": n, "end": n + 1}], "options": options}
    return hashes | task | {"accept": [label], "answer": "accept"}


def mturk(n, w, label):
    inputs = {"Input.id": shared(n), "Input.text": TEXTS[n]}
    return {"HITId": f"h{n}", "WorkerId": w, **inputs, "Answer.tone": label}


def plain(n, w, label):
    return {"id": shared(n), "text": TEXTS[n], "worker": w, "label": label}


def with_query(n, w, label):
    return {"doc_id": shared(n), "query_id": n % 2, "worker": w, "label": label}


@pytest.mark.parametrize("row", [toloka, prodigy, mturk, plain, with_query])
def test_one_shared_id_among_many_merges_nothing(row, tmp_path):
    source = write(tmp_path, {"v.jsonl" if row is prodigy else "v.csv": long(row)})
    try:
        votes = read_votes(source)
    except InputError as error:
        assert "different items would be merged" in str(error)
        votes = read_votes(source, item="text" if row is plain else "doc_id,query_id")
    assert same_votes(votes, EXPECTED)


def test_whoever_names_the_item_is_believed(tmp_path):
    source = write(tmp_path, {"v.csv": long(plain)})
    assert read_votes(source, item="id")["item"].nunique() == 11


def test_batches_that_both_count_from_zero(tmp_path):
    rows = long(lambda n, w, label: plain(n, w, label) | {"id": n % 6})
    source = write(tmp_path, {"1.csv": rows[:18], "2.csv": rows[18:]})
    with pytest.raises(InputError, match="different items would be merged") as error:
        read_votes(source)
    assert all(same_votes(read_votes(source, **each), EXPECTED) for each in error.value.readings)
    assert error.value.readings


def test_a_workflow_version_is_another_question_only_if_it_is_worded_so(tmp_path):
    def export(wording):
        def row(n, w, label):
            task = {"task": "T0", "task_label": wording[w == "cy"], "value": label}
            about = {"classification_id": 1, "user_name": w, "subject_ids": f"s{n}"}
            version = ["9.5", "9.12"][w == "cy"]
            return about | {"workflow_version": version, "annotations": json.dumps([task])}

        return write(tmp_path, {"c.csv": long(row)})

    assert_read(read_votes(export(["Is it kind?", "is it kind"])))
    source = export(["Is it kind?", "Is it unkind?"])
    with pytest.raises(InputError, match=r"T0@9\.12.*unkind.*T0@9\.5"):
        read_votes(source)
    assert set(read_votes(source, label="T0@9.12")["worker"]) == {"cy"}
    with pytest.warns(UserWarning, match="are pooled"):
        assert_read(read_votes(source, label="T0"))


def table(ids, **columns):
    return pd.DataFrame({"item": ids, **columns})


@pytest.mark.parametrize("retyped", ["votes", "later votes", "items", "truth"])
def test_an_id_with_point_zero_in_one_file_is_the_same_item(retyped, tmp_path):
    def ids(name):
        return ["12.0", "13.0"] if name == retyped else ["12", "13"]

    inputs = ingested(
        votes=[
            table(ids("votes"), worker="ann", label=["x", "y"]),
            table(ids("later votes"), worker="bo", label=["x", "x"]),
        ],
        items=table(ids("items"), size=[0.5, 1.5]),
        truth=table(ids("truth"), label=["x", "y"]),
    )
    assert list(inputs.ids) == list(inputs.truth.index) == ["12", "13"]
    assert inputs.votes["item"].value_counts().to_dict() == {"12": 2, "13": 2}
    assert inputs.notes.warnings == []


def test_beside_other_decimals_an_id_keeps_its_point_zero():
    votes = table(["1", "1.0", "1.1"], worker="ann", label=["x", "y", "x"])
    assert read_votes(votes)["item"].tolist() == ["1", "1.0", "1.1"]


@pytest.mark.parametrize("role", ["votes", "items", "truth"])
def test_ids_that_a_spreadsheet_rounded(role):
    def ids(name):
        return ["8.43E+07", "8,44E+07"] if name == role else ["84312345", "84412345"]

    with pytest.raises(InputError, match=rf"the {role}: a spreadsheet has rounded .*8\.43E\+07"):
        ingested(
            votes=table(ids("votes"), worker="ann", label=["x", "y"]),
            items=table(ids("items"), size=[0.5, 1.5]),
            truth=table(ids("truth"), label=["x", "y"]),
        )


def test_two_files_are_two_workers_though_one_has_retyped_ids(tmp_path):
    files = {"ann.csv": table([1, 2], label=["x", "y"]), "bo.csv": table([1.0, 2.0], label="x")}
    votes = read_votes(write(tmp_path, files))
    assert triples(votes)[:2] == [("1", "ann", "x"), ("1", "bo", "x")]
