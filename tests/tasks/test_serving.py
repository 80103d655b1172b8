"""The logged model, through MLflow's own enforcement of its signature."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import exported, pets
from pair_jobs import Arena

from crowdgain import CrowdModel
from crowdgain.tasks.config import Config
from crowdgain.tasks.track.requirements import as_installed

VOTES, ITEMS, _ = pets(n=90)
RULES = """
def cats(row):
    return "cat" if row["x0"] > 1 else None

def dogs(row):
    return "dog" if row["note"] == "barks" else None

RULES = [cats, dogs]
"""


def served(folder, config=None, needs_inputs=False, **sources):
    import mlflow

    from crowdgain.tasks.track.signature import signature_and_example

    staged = exported(folder, config or Config(objective="lsr"), **sources)
    signature, example = signature_and_example(staged.results, needs_inputs)
    mlflow.pyfunc.save_model(
        folder / "logged",
        loader_module="crowdgain.tasks.serving",
        data_path=str(folder / "model"),
        signature=signature,
        model_config={"lists_inputs": signature.inputs is not None},
        input_example=example,
        pip_requirements=[],
    )
    model = mlflow.pyfunc.load_model(str(folder / "logged"))
    assert len(model.predict(model.input_example))
    return model, CrowdModel.load(folder / "model")


def test_every_kind_of_feature_and_a_row_for_each_row(tmp_path, rng):
    items = ITEMS.rename(columns={"item": "task_id"}).assign(
        size=rng.integers(9, size=90),
        price=[f"{n},5" for n in range(90)],
        shop=rng.choice(["north", "south"], 90),
        vector=list(rng.normal(size=(90, 3))),
    )
    model, stored = served(tmp_path, votes=VOTES, items=items)
    asked = items[:3].assign(size=[2.5, None, 1], task_id=["007", "7", "7"])
    answers = model.predict(asked)
    assert answers["item"].tolist() == ["007", "7", "7"]
    expected = stored.predict_proba(asked.assign(task_id=list("abc")))
    np.testing.assert_allclose(answers.iloc[:, 4:], expected, atol=1e-6)
    assert list(answers) == model.metadata.get_output_schema().input_names()


@pytest.mark.parametrize("needs_inputs", [False, True])
def test_the_query_is_applied_to_a_request(needs_inputs, tmp_path):
    raw = pd.concat([VOTES.assign(asked="pet"), VOTES.assign(asked="mood", label="calm")])
    raw = raw.rename(columns={"label": "reply"}).sort_index()
    query = "SELECT item, worker, reply AS label FROM source WHERE asked = 'pet'"
    config = Config(objective="lsr", read={"query": query})
    model, stored = served(tmp_path, config, needs_inputs, votes=raw, items=ITEMS)
    expected = stored.predict_proba(votes=VOTES[:6])
    for asked in (raw[:12], VOTES[:6]):
        np.testing.assert_allclose(model.predict(asked).iloc[:, 4:], expected, atol=1e-6)
    assert model.predict(ITEMS[:2])["n_votes"].tolist() == [0, 0]


def test_votes_as_rows_as_mappings_and_as_text(tmp_path):
    model, stored = served(tmp_path, votes=VOTES)
    mappings = [dict(VOTES[["worker", "label"]][i : i + 3].to_numpy()) for i in (0, 3)]
    for asked in (
        VOTES[:6],
        pd.DataFrame({"item": ["a", "a"], "votes": mappings}),
        pd.DataFrame({"votes": map(json.dumps, mappings)}),
    ):
        answers = model.predict(asked).iloc[:, 4:]
        np.testing.assert_allclose(answers, stored.predict_proba(votes=VOTES[:6]), atol=1e-6)
    with pytest.raises(Exception, match="votes twice on the item 'i0'"):
        model.predict(VOTES.iloc[[0, 1, 0]])


def numbered(table):
    """As pandas reads a file whose ids, workers and classes are integers."""
    names = {name: table[name].str[1:].astype(int) for name in ("item", "worker") if name in table}
    if "label" in table:
        names["label"] = table["label"].map({"cat": 0, "dog": 1, "owl": 2})
    return table.assign(**names)


def assert_answers(answers, expected):
    assert answers["item"].tolist() == expected.index.astype(str).tolist()
    np.testing.assert_allclose(answers.iloc[:, 4:], expected, atol=1e-6)


def test_integers_are_taken_as_ids_labels_and_features_and_so_is_text(tmp_path, rng):
    votes, items = numbered(VOTES), numbered(ITEMS).assign(size=rng.integers(9, size=90))
    votes.to_csv(tmp_path / "votes.csv", index=False)
    items.to_csv(tmp_path / "items.csv", index=False)
    model, stored = served(tmp_path, votes=tmp_path / "votes.csv", items=tmp_path / "items.csv")
    assert_answers(model.predict(items), stored.predict_proba(items))
    assert_answers(model.predict(items.iloc[3].to_dict()), stored.predict_proba(items[3:4]))
    for asked in (votes, votes.astype(str)):
        assert_answers(model.predict(asked), stored.predict_proba(votes=votes))
    changed = items[:2].assign(size=[2.5, None], item=["007", "x"])
    assert_answers(model.predict(changed), stored.predict_proba(changed))


def as_csv_request(model, text):
    """Through the handler of MLflow's server, which has no public way to keep a CSV's text."""
    from mlflow.pyfunc.scoring_server import invocations

    answer = invocations(text, "text/csv", model, model.metadata.get_input_schema())
    return pd.DataFrame(json.loads(answer.response)["predictions"])


@pytest.mark.parametrize("change", [lambda table: table, numbered], ids=["text", "integers"])
def test_a_csv_request_keeps_007_apart_from_7(change, tmp_path):
    votes = change(VOTES)
    model, stored = served(tmp_path, votes=votes)
    request = votes[:6].assign(item=["007"] * 2 + ["7"] * 3 + ["1e3"])
    answers = as_csv_request(model, request.to_csv(index=False))
    assert_answers(answers, stored.predict_proba(votes=request))
    assert answers["n_votes"].tolist() == [2, 3, 1]


def test_a_csv_request_keeps_a_category_that_looks_like_a_number(tmp_path):
    zones = pets(n=90)[2].map({"cat": "007", "dog": "07", "owl": "b"})
    items = ITEMS[["item"]].assign(size=range(5, 455, 5), zone=zones.array)
    model, stored = served(tmp_path, votes=VOTES, items=items)
    asked = items[items["zone"] != "b"]
    assert_answers(as_csv_request(model, asked.to_csv(index=False)), stored.predict_proba(asked))


WIDE = VOTES.pivot(index="item", columns="worker", values="label").reset_index()


@pytest.mark.parametrize("known", [["w1"], []], ids=["beside a known one", "alone"])
def test_the_columns_of_new_workers_are_votes_whatever_the_types(known, tmp_path):
    model, stored = served(tmp_path, votes=WIDE, items=ITEMS)
    votes = WIDE[["item", *known]].assign(di="cat", ed=["dog", "owl"] * 45)
    request = votes.merge(ITEMS)
    expected = stored.predict_proba(ITEMS, votes).loc[request["item"]]
    for answers in (model.predict(request), as_csv_request(model, request.to_csv(index=False))):
        assert answers["n_votes"].sum() == votes.drop(columns="item").count().sum()
        assert_answers(answers, expected)


def test_a_wide_request_is_refused_where_the_signature_could_hide_a_worker(tmp_path):
    from mlflow.exceptions import MlflowException

    model, stored = served(tmp_path, needs_inputs=True, votes=WIDE)
    with pytest.raises(MlflowException, match="send the votes as rows"):
        model.predict(WIDE.fillna("").assign(di="cat"))
    assert_answers(model.predict(VOTES), stored.predict_proba(votes=VOTES))


@pytest.mark.parametrize("change", [lambda table: table, numbered], ids=["text", "integers"])
def test_a_request_may_call_its_id_by_any_usual_name(change, tmp_path):
    votes, items = change(VOTES), change(ITEMS)
    model, stored = served(tmp_path, votes=votes, items=items)
    for name in ("id", "task_id"):
        renamed = {"item": name}
        by_features = stored.predict_proba(items[5:8])
        assert_answers(model.predict(items[5:8].rename(columns=renamed)), by_features)
        by_votes = stored.predict_proba(votes=votes[9:15])
        assert_answers(model.predict(votes[9:15].rename(columns=renamed)), by_votes)


def of_two_columns(votes):
    number = numbered(VOTES)["item"]
    return votes.drop(columns="item").assign(query=number // 10, doc=number % 10)


@pytest.mark.parametrize("votes", [VOTES, numbered(VOTES)], ids=["text", "integers"])
@pytest.mark.parametrize(
    ("layout", "columns"),
    [
        (lambda votes: votes.set_axis(["tweet", "annotator", "answer"], axis=1), {"item": "tweet"}),
        (of_two_columns, {"item": ["query", "doc"]}),
        (lambda votes: votes.pivot(index="item", columns="worker", values="label"), {}),
    ],
    ids=["own names", "two columns", "wide"],
)
def test_the_model_takes_its_training_file_as_pandas_reads_it(layout, columns, votes, tmp_path):
    from mlflow.exceptions import MlflowException

    table = layout(votes)
    table.to_csv(tmp_path / "votes.csv", index=table.index.name is not None)
    config = Config(objective="lsr", columns=columns)
    model, stored = served(tmp_path, config, votes=tmp_path / "votes.csv")
    answers = model.predict(pd.read_csv(tmp_path / "votes.csv"))
    assert_answers(answers, stored.predict_proba(votes=tmp_path / "votes.csv"))
    assert answers["n_votes"].tolist() == [3] * 90
    with pytest.raises(MlflowException, match=r"votes twice on the item|has two rows"):
        model.predict(pd.read_csv(tmp_path / "votes.csv").iloc[[0, 1, 0]])


def test_the_training_columns_may_have_probabilities_and_must_have_an_id(tmp_path):
    from mlflow.exceptions import MlflowException

    own_names = {"item": "tweet", "worker": "annotator", "label": "answer"}
    config = Config(objective="lsr", columns={"item": "tweet"})
    model, stored = served(tmp_path, config, votes=VOTES.rename(columns=own_names))
    soft = pd.DataFrame(
        {"item": "new", "worker": "w1", "label": ["cat", "dog"], "probability": [0.7, 0.3]}
    )
    request = soft.rename(columns=own_names)
    assert_answers(model.predict(request), stored.predict_proba(votes=request))
    pd.testing.assert_frame_equal(model.predict(request), model.predict(soft))
    with pytest.raises(MlflowException, match="which item each vote is on"):
        model.predict(request.drop(columns="tweet"))


def test_a_new_column_of_classes_in_a_wide_request_is_a_new_worker(tmp_path, rng):
    wide = numbered(VOTES).pivot(index="item", columns="worker", values="label")
    wide = wide.add_prefix("w").reset_index()
    items = numbered(ITEMS).assign(size=rng.integers(3, size=90))  # a feature that is like a vote
    model, stored = served(tmp_path, votes=wide, items=items)
    votes = wide.assign(newcomer=rng.integers(3, size=90))
    request = votes.merge(items).rename(columns={"item": "id"})
    for n in (1, 90):
        answers = model.predict(request[:n])
        assert answers["n_votes"].tolist() == [4] * n
        assert_answers(answers, stored.predict_proba(items[:n], votes=votes[:n]))


def test_labeling_functions_are_applied_to_new_items_or_asked_for(tmp_path, monkeypatch):
    import mlflow
    from mlflow.exceptions import MlflowException

    (tmp_path / "rules.py").write_text(RULES)
    rules = f"{tmp_path}/rules.py:RULES"
    items = ITEMS.assign(note=["barks", "sleeps", "eats"] * 30)
    monkeypatch.setenv("CROWDGAIN_LABELING_FUNCTIONS", rules)
    config = Config(objective="lsr", labeling_functions=[rules], columns={"ignore": ["note"]})
    model, stored = served(tmp_path, config, votes=VOTES, items=items)
    new = items[:4].assign(x0=[0.0, 2.0, 0.0, 2.0])
    fired = [
        ("i0", "dogs", "dog"),
        ("i1", "cats", "cat"),
        ("i3", "dogs", "dog"),
        ("i3", "cats", "cat"),
    ]
    expected = stored.predict_proba(new, pd.DataFrame(fired, columns=VOTES.columns))
    pd.testing.assert_frame_equal(stored.predict_proba(new, labeling_functions=rules), expected)
    np.testing.assert_allclose(model.predict(new).iloc[:, 4:], expected, atol=1e-6)
    with pytest.warns(UserWarning, match="trained with the labeling functions 'cats', 'dogs'"):
        stored.predict_proba(new)
    with pytest.warns(UserWarning, match="trained with the labeling functions 'dogs', whose"):
        stored.predict_proba(new, labeling_functions=f"{tmp_path}/rules.py:cats")

    def served_with(functions):
        monkeypatch.setenv("CROWDGAIN_LABELING_FUNCTIONS", functions)
        return mlflow.pyfunc.load_model(str(tmp_path / "logged"))

    for functions in ("", f"{tmp_path}/rules.py:cats"):
        with pytest.raises(MlflowException, match=r"'dogs'.*set CROWDGAIN_LABELING_FUNCTIONS"):
            served_with(functions).predict(new)
    assert len(served_with("").predict(pd.DataFrame(fired, columns=VOTES.columns))) == 3
    with pytest.warns(UserWarning):
        by_features = stored.predict_proba(new)
    np.testing.assert_allclose(served_with("none").predict(new).iloc[:, 4:], by_features, atol=1e-6)


@pytest.mark.parametrize(
    ("record", "requirement"),
    [
        (None, "crowdgain==1.0"),
        ({"url": "file:///src", "dir_info": {"editable": True}}, "crowdgain @ file:///src"),
        ({"url": "https://a:b@h/c.whl", "archive_info": {}}, "crowdgain @ https://h/c.whl"),
        (
            {"url": "ssh://git@h/c", "vcs_info": {"vcs": "git", "commit_id": "ab12"}},
            "crowdgain @ git+ssh://git@h/c@ab12",
        ),
    ],
)
def test_crowdgain_is_required_as_it_was_installed(record, requirement):
    assert as_installed("1.0", record and json.dumps(record)) == requirement


@pytest.mark.parametrize(("task", "label"), [("ordinal", "dog"), ("multilabel", ["dog", "owl"])])
def test_the_other_tasks(task, label, tmp_path):
    config = Config(task=task, classes=["cat", "dog", "owl"])
    model, stored = served(tmp_path, config, votes=VOTES)
    asked = pd.DataFrame({"item": "a", "worker": ["w1", "w2", "w3"], "label": [label] * 3})
    answers = model.predict(asked)
    assert list(answers) == model.metadata.get_output_schema().input_names()
    assert answers["label"].tolist() == stored.predict(votes=asked).tolist() == [label]


def test_a_model_of_pairs_takes_votes_pairs_or_contestants(tmp_path):
    job = Arena(20, 300).draw(0)
    votes = job.votes.set_axis(["judge", "model_a", "model_b", "winner", "truth"], axis=1)
    items = pd.DataFrame({"item": job.scores.index, "quality": job.scores})
    model, stored = served(tmp_path, Config(task="pairwise"), votes=votes, items=items)
    by_votes, by_names = (
        model.predict(votes.iloc[:3, columns]) for columns in ([0, 1, 2, 3], [1, 2])
    )
    np.testing.assert_allclose(
        by_votes.iloc[:, -3:], stored.predict_proba(votes=votes[:3]), atol=1e-6
    )
    assert list(by_votes) == model.metadata.get_output_schema().input_names()
    assert by_names["n_votes"].tolist() == [0] * 3 and by_names["item"].equals(by_votes["item"])
    with pytest.raises(Exception, match="votes twice on one comparison"):
        model.predict(votes.iloc[[0, 0], :4].assign(prompt="Why?"))
    scores = model.predict(pd.DataFrame({"item": ["new", "newer"], "quality": [-1.0, 1.0]}))
    assert scores["score"][1] - scores["score"][0] == pytest.approx(2, abs=0.7)
