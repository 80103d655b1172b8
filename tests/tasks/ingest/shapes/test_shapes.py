import json

import numpy as np
import pandas as pd
import pytest
from helpers import ingested, triples
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config

EXPECTED = [("1", "ann", "cat"), ("1", "bo", "dog"), ("2", "ann", "dog"), ("3", "bo", "cat")]


def choice(worker, label, **more):
    return {
        "completed_by": worker,
        "result": [{"from_name": "pet", "type": "choices", "value": {"choices": [label]}}],
        **more,
    }


def lines(*rows):
    return "\n".join(rows) + "\n"


LONG = "1,ann,cat", "1,bo,dog", "2,ann,dog", "3,bo,cat"
SHAPES = {
    "long.csv": lines("item,worker,label", *LONG, "3,ann,"),
    "crowd-kit.csv": lines("Task,ANNOTATOR,Answer", *LONG),
    "numbered-rows.csv": lines("id,tweet_id,rater,label", *map("{},{}".format, range(4), LONG)),
    "wide.csv": lines("id,ann,bo,idle", "1,cat,dog,", "2,dog,,", "3,,cat,"),
    "wide-with-features.csv": lines(
        "id,text,size,ann,bo,true_label",
        "1,a b c,1.5,cat,dog,cat",
        "2,d e f,2.5,dog,,dog",
        "3,g h i,0.5,,cat,cat",
    ),
    "mturk.csv": lines(
        "HITId,WorkerId,AssignmentStatus,WorkTimeInSeconds,Input.text,Answer.pet",
        "1,ann,Approved,5,a b c,cat",
        "1,bo,Submitted,6,a b c,dog",
        "1,cy,Rejected,1,a b c,dog",
        "2,ann,Approved,7,d e f,dog",
        "3,bo,Approved,8,g h i,cat",
    ),
    "appen.csv": lines(
        "_unit_id,_id,_worker_id,_trust,_tainted,_country,pet,pet_gold,text",
        "1,1,ann,.9,false,X,cat,,a b c",
        "1,2,bo,.8,false,Y,dog,,a b c",
        "1,3,cy,.1,true,Y,dog,,a b c",
        "2,4,ann,.9,false,X,dog,dog,d e f",
        "3,5,bo,.8,false,Y,cat,,g h i",
    ),
    "label-studio.csv": lines(
        "annotation_id,annotator,created_at,id,lead_time,pet,text",
        "1,ann,2024,1,1.5,cat,a b c",
        "2,bo,2024,1,2,dog,a b c",
        "3,ann,2024,2,3,dog,d e f",
        "4,bo,2024,2,3,,d e f",
        "5,bo,2024,3,4,cat,g h i",
    ),
    "label-studio.json": json.dumps(
        [
            {
                "id": 1,
                "project": 4,
                "data": {"text": "a b c"},
                "annotations": [choice("ann", "cat"), choice({"id": "bo"}, "dog")],
            },
            {
                "id": 2,
                "project": 4,
                "data": {"text": "d e f"},
                "annotations": [choice("ann", "dog"), choice("bo", "cat", was_cancelled=True)],
            },
            {
                "id": 3,
                "project": 5,
                "data": {"text": "g h i"},
                "annotations": [choice("bo", "cat"), {"completed_by": 9, "result": []}],
            },
        ]
    ),
    "lists.jsonl": lines(
        *map(
            json.dumps,
            [
                {
                    "id": 1,
                    "annotations": [
                        {"worker": "ann", "label": "cat"},
                        {"worker": "bo", "label": "dog"},
                    ],
                },
                {"id": 2, "annotations": {"ann": "dog"}},
                {"id": 3, "annotations": {"annotator": ["bo"], "label": ["cat"]}},
            ],
        )
    ),
    "parallel-lists.csv": lines(
        "id,labels,annotators",
        "1,\"['cat', 'dog']\",\"['ann', 'bo']\"",
        "2,['dog'],['ann']",
        "3,['cat'],['bo']",
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_gives_the_same_votes(name, tmp_path):
    (tmp_path / name).write_text(SHAPES[name])
    assert triples(read_votes(tmp_path / name)) == EXPECTED


@pytest.mark.parametrize(
    "name", ["mturk.csv", "appen.csv", "label-studio.csv", "label-studio.json"]
)
def test_only_the_text_of_a_platforms_file_is_a_feature(name, tmp_path):
    (tmp_path / name).write_text(SHAPES[name])
    inputs = ingested(votes=tmp_path / name)
    assert {
        kind: columns for kind, columns in inputs.plans["items"].columns.items() if columns
    } == {"text": ["text"]}
    assert inputs.notes.votes.dropped.total() > 0


def test_a_wrench_folder(tmp_path):
    rows = {
        str(i): {"label": i, "weak_labels": [i, -1, 1], "data": {"text": f"some words {i}"}}
        for i in (0, 1)
    }
    (tmp_path / "train.json").write_text(json.dumps(rows))
    (tmp_path / "label.json").write_text('{"0": "HAM", "1": "SPAM"}')
    assert triples(read_votes(tmp_path)) == [
        ("0", "0", "HAM"),
        ("0", "2", "SPAM"),
        ("1", "0", "SPAM"),
        ("1", "2", "SPAM"),
    ]
    assert ingested(Config(votes=str(tmp_path), truth=str(tmp_path))).truth.tolist() == [
        "HAM",
        "SPAM",
    ]


def test_a_label_matrix_as_array_file_or_headerless_table(tmp_path):
    matrix = np.array([[0, -1], [-1, -1], [1, 1]])
    np.save(tmp_path / "m.npy", matrix)
    np.savetxt(tmp_path / "m.csv", matrix, "%d", ",")
    np.savetxt(tmp_path / "m.txt", matrix)
    (tmp_path / "typed.csv").write_text("0,1\n0,\u22121\n\u22121,\u22121\n1,1\n")
    for source in (matrix, pd.DataFrame(matrix), *tmp_path.iterdir()):
        assert triples(read_votes(source, classes=["ham", "spam"])) == [
            ("0", "0", "ham"),
            ("2", "0", "spam"),
            ("2", "1", "spam"),
        ]
    named = ingested(votes=matrix, items=pd.DataFrame({"item": ["c", "b", "a"], "x": [0.5, 1, 2]}))
    assert named.votes["item"].tolist() == ["c", "a", "a"]


def test_several_files_and_the_last_repeat_stands(tmp_path):
    for name, rows in (("batch2", "1,ann,dog\n2,ann,dog"), ("batch10", "1,ann,cat")):
        (tmp_path / f"{name}.csv").write_text(f"item,worker,label\n{rows}")
    for source in (tmp_path, tmp_path / "batch*.csv"):
        with pytest.warns(UserWarning, match="1 repeated votes"):
            assert triples(read_votes(source)) == [("1", "ann", "cat"), ("2", "ann", "dog")]


def test_numbered_features_beside_numbered_votes_need_a_flag():
    table = pd.DataFrame({"lf_a": [0, 1, -1], "lf_b": [0, -1, 1], "has_link": [0, 1, 1]})
    with pytest.raises(InputError, match=r"'has_link'.*--sources"):
        read_votes(table)
    assert set(read_votes(table, sources=["lf_a", "lf_b"])["worker"]) == {"lf_a", "lf_b"}


def test_probabilities_survive_read_votes():
    table = pd.DataFrame(
        {
            "item": [1, 1],
            "worker": ["llm", "ann"],
            "label": [None, "b"],
            "p_a": [0.25, None],
            "p_b": [0.75, None],
        }
    )
    votes = read_votes(table)
    assert votes.to_numpy().tolist() == [
        ["1", "llm", "a", 0.25],
        ["1", "llm", "b", 0.75],
        ["1", "ann", "b", 1.0],
    ]
    pd.testing.assert_frame_equal(read_votes(votes), votes)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=6)
@given(
    st.integers(0, 10**6),
    st.integers(2, 4),
    st.integers(2, 6),
    st.sampled_from(["auto", "lsr", "mig-kl"]),
)
def test_long_wide_and_matrix_in_any_order_give_one_posterior(seed, k, n_workers, objective):
    rng = np.random.default_rng(seed)
    truth = np.arange(40) % k
    matrix = np.stack(
        [np.where(rng.random(40) < 0.7, noisy(truth, 0.75, k, rng), -1) for _ in range(n_workers)],
        1,
    )
    matrix[:, 0] = np.where((matrix < 0).all(1), truth, matrix[:, 0])
    order = rng.permutation(40)
    long = long_table(matrix.T).sample(frac=1, random_state=seed)
    wide = (
        pd.DataFrame(matrix)
        .replace(-1, np.nan)
        .add_prefix("rater_")
        .rename_axis("item")
        .iloc[order, ::-1]
    )
    expected = CrowdModel(objective).fit(long).posterior_.loc[order].to_numpy()
    for votes in (wide, matrix[order]):
        np.testing.assert_allclose(CrowdModel(objective).fit(votes).posterior_, expected, atol=1e-3)
