"""Layouts of public corpora and tools that look like another shape. The votes are simulated."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import same_votes
from sheets import write

from crowdgain import CrowdModel, InputError, read_votes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLASSES = ["calm", "glad", "sad"]
N_ITEMS = 96


@pytest.fixture
def votes(rng):
    """Three of twelve workers vote on each item. `slot` numbers them within it."""
    rows = []
    for item in range(N_ITEMS):
        truth = rng.choice(CLASSES)
        for slot, worker in enumerate(rng.choice(12, 3, replace=False)):
            label = truth if rng.random() < 0.7 else rng.choice(CLASSES)
            rows.append((item, f"p{worker}", str(label), slot, str(truth)))
    return pd.DataFrame(rows, columns=["item", "worker", "label", "slot", "truth"])


def text(*numbers):
    return "this is the text with the number " + " and ".join(map(str, numbers))


def by_item(votes, row):
    return [row(item, list(own.itertuples())) for item, own in votes.groupby("item")]


def by_vote(votes, row):
    return [row(vote) for vote in votes.itertuples()]


def is_asked_about(source):
    with pytest.raises(InputError) as error:
        read_votes(source)
    return not error.value.readings


def offers(source):
    with pytest.raises(InputError) as error:
        read_votes(source)
    return [read_votes(source, **reading) for reading in error.value.readings]


def workers_by_class(votes):
    def row(item, own):
        workers = {name: [v.worker for v in own if v.label == name] for name in CLASSES}
        about = {"text_id": f"t{item}", "sentence": text(item), "model_0_label": own[0].truth}
        return about | {"label_distribution": workers}

    return {"v.jsonl": by_item(votes, row)}


def a_file_for_each_round(votes):
    table = votes.rename(columns={"worker": "wer"})
    return {f"round{n}.csv": own[["item", "wer", "label"]] for n, own in table.groupby("slot")}


def votes_in_a_column_called_gold(votes):
    def row(vote):
        revised = text(vote.item, vote.worker) if vote.Index % 9 == 0 else text(vote.item)
        about = {"id": vote.item, "WorkerId": vote.worker, "label": vote.truth}
        return about | {"revised": revised, "gold": vote.label}

    return {"v.jsonl": by_vote(votes, row)}


def an_item_of_four_columns(votes):
    def row(vote):
        parts = np.unravel_index(vote.item, (12, 2, 2, 2))
        item = dict(zip(["question_id", "left", "right", "turn"], map(int, parts), strict=True))
        return item | {"judge": vote.worker, "winner": vote.label}

    return {"v.jsonl": by_vote(votes, row)}


def a_vote_beside_what_was_intended(votes):
    names = {"item": "clip", "worker": "localid", "label": "heard", "truth": "acted"}
    table = votes.drop(columns="slot").rename(columns=names)
    return {"v.csv": table.assign(pos=table.index % 7, tries=table.index % 5)}


def annotations_beside_two_models(votes):
    def row(item, own):
        said = [{"evaluator": v.worker, "pref": v.label} for v in own]
        models = {"model_a": "xyz"[item % 3], "model_b": "xyz"[item // 3 % 3]}
        return {"comparison_id": f"c{item}", "crowd": said} | models

    return {"v.jsonl": by_item(votes, row)}


def one_of_several_lists(votes):
    def row(item, own):
        workers = [v.worker for v in own]
        about = {"id_corpus": str(item), "annotators": workers}
        about |= {f"{trait}_annotators": [len(w) for w in workers] for trait in ("age", "gender")}
        return about | {"labels_task1": [v.label for v in own]}

    return {"v.jsonl": by_item(votes, row)}


def boxes_among_other_boxes(votes):
    boxes = pd.get_dummies(votes["label"], prefix="tone", prefix_sep=".", dtype=int)
    others = {f"type.{n}": (votes.index % n == 0).astype(int) for n in (2, 3, 5)}
    return {"v.csv": votes[["item", "worker"]].join(boxes).assign(**others)}


def a_worker_inside_the_label_details(votes):
    def row(item, own):
        labels = [{"label_details": {"created_by": v.worker}, "tone": v.label} for v in own]
        return {"data_row": {"id": f"r{item}"}, "project": {"made": labels}}

    return {"v.jsonl": by_item(votes, row)}


def the_only_id_is_the_workers(votes):
    names = {"worker": "Participant Private ID", "item": "Stimulus", "label": "Response"}
    return {"v.csv": votes.drop(columns="slot").rename(columns=names | {"truth": "ANSWER"})}


def lists_inside_one_object(votes):
    def row(item, own):
        lists = {"annotator_id": [v.worker for v in own], "value": [v.label for v in own]}
        return {"id": item, "annotations": lists}

    return {"v.jsonl": by_item(votes, row)}


def no_header_and_an_id_for_each_vote(votes):
    table = votes.assign(group="g" + (votes["item"] % 4).astype(str), item=votes["item"].map(text))
    table = table[["group", "item", "label", "worker"]].assign(own=["x" * n for n in votes.index])
    return {"v.csv": table.to_csv(header=False, index=False)}


def a_usual_name_among_the_values(votes):
    table = votes[["item", "worker", "label"]].set_axis(["clip", "wer", "heard"], axis=1)
    return {"v.csv": table.assign(study="task")}


def a_task_for_each_vote(votes):
    def row(vote):
        task = {"task_id": f"t{vote.Index}", "metadata": {"ref": f"r{vote.item}"}}
        return task | {"completed_by": vote.worker, "label": vote.label}

    return {"v.json": by_vote(votes, row)}


def pairs_that_no_name_shows(votes):
    workers = ["grader_1", "grader_2", "grader_3"]
    return {"v.csv": in_pairs(votes, workers, ["mark_1", "mark_2", "mark_3"])}


UNPIVOT = """SELECT text_id AS item, unnest(workers) AS worker, label
    FROM (UNPIVOT (SELECT text_id, label_distribution.* FROM source)
    ON COLUMNS(* EXCLUDE text_id) INTO NAME label VALUE workers)"""
DESCRIBED = {
    lists_inside_one_object: {"label": "annotations.value", "worker": "annotations.annotator_id"},
    a_task_for_each_vote: {"item": "metadata.ref"},
    pairs_that_no_name_shows: {"worker": "grader_*", "label": "mark_*"},
    workers_by_class: {"query": UNPIVOT},
    an_item_of_four_columns: {"item": "question_id,left,right,turn", "label": "winner"},
    annotations_beside_two_models: {"label": "crowd.pref", "worker": "evaluator"},
    one_of_several_lists: {"label": "labels_task1"},
    a_worker_inside_the_label_details: {
        "records": "project.made",
        "item": "data_row.id",
        "worker": "label_details.created_by",
        "label": "tone",
    },
}


@pytest.mark.parametrize(
    "layout",
    [
        the_only_id_is_the_workers,
        no_header_and_an_id_for_each_vote,
        a_usual_name_among_the_values,
        a_file_for_each_round,
        votes_in_a_column_called_gold,
        a_vote_beside_what_was_intended,
        boxes_among_other_boxes,
    ],
)
def test_the_right_votes_are_read_or_offered(layout, votes, tmp_path):
    source = write(tmp_path, layout(votes))
    try:
        found = [read_votes(source)]
    except InputError:
        found = offers(source)
    assert any(same_votes(each, votes) for each in found)


@pytest.mark.parametrize("layout", DESCRIBED)
def test_the_rest_is_never_misread_and_can_be_described(layout, votes, tmp_path):
    source = write(tmp_path, layout(votes))
    with suppress(InputError):
        assert same_votes(read_votes(source), votes)
    assert same_votes(read_votes(source, **DESCRIBED[layout]), votes)


def test_a_text_that_some_workers_revised_does_not_split_the_item(votes, tmp_path):
    source = write(tmp_path, votes_in_a_column_called_gold(votes))
    assert same_votes(read_votes(source, label="gold"), votes)


def test_one_column_that_never_disagrees_gets_a_warning(votes):
    with pytest.warns(UserWarning, match="never disagree"):
        read_votes(votes[["item", "worker"]].assign(label=votes["truth"]))


def test_an_object_of_answers_beside_a_worker_does_not_name_workers(votes):
    table = votes[["item", "worker"]].assign(answers=[{"tone": label} for label in votes["label"]])
    assert same_votes(offers(table)[0], votes)


def test_joined_ratings_are_read_although_another_name_is_repeated(votes, tmp_path):
    votes = votes.assign(label=votes["label"].map(CLASSES.index))
    rows = by_item(votes, lambda i, own: [i, i % 2, i % 2, ", ".join(str(v.label) for v in own)])
    table = pd.DataFrame(rows, columns=["uid", "mood", "mood", "Reponses"])
    source = write(tmp_path, {"v.csv": table.to_csv(index=False)})
    assert same_votes(read_votes(source, label="Reponses"), votes, named=False)


def test_joined_votes_beside_two_gold_standards(votes):
    def row(item, own):
        gold = dict.fromkeys(["goldstandard1", "goldstandard2"], own[0].truth)
        return {"id": item, "judgements": "#".join(v.label for v in own)} | gold

    assert same_votes(read_votes(pd.DataFrame(by_item(votes, row))), votes, named=False)


def test_counts_in_an_object_of_any_name(votes, tmp_path):
    counts = pd.crosstab(votes["item"], votes["label"]).to_dict("index")
    source = write(tmp_path, {"v.jsonl": [{"id": i, "emojis": own} for i, own in counts.items()]})
    assert offers(source) == []
    assert same_votes(read_votes(source, format="counts"), votes, named=False)


def test_counts_that_are_named_like_workers_get_a_question(votes):
    kept = votes[votes["slot"] <= votes["item"] % 3]
    counts = pd.crosstab(kept["item"], kept["label"]).add_suffix("_vote").reset_index()
    assert same_votes(offers(counts)[0], kept, named=False)


def test_a_models_raw_output_is_no_content_of_the_item(votes, rng, tmp_path):
    shuffled = rng.permutation(votes["label"].tolist())
    votes = votes.assign(worker=votes["slot"].map("m{}".format), label=shuffled)
    table = votes[["item", "label"]].assign(raw_output=list(map(text, votes.index)))
    files = {f"{worker}.csv": own for worker, own in table.groupby(votes["worker"])}
    assert same_votes(read_votes(write(tmp_path, files)), votes)


def test_a_first_column_that_repeats_names_no_workers(votes):
    table = votes.pivot(index="item", columns="slot", values="label")
    table = table.set_axis(["ann", "bo", "cy"], axis=1)
    table.insert(0, "article", [f"a{item // 3}" for item in table.index])
    assert same_votes(read_votes(table.reset_index(drop=True)), votes, named=False)


def test_a_worker_who_spells_the_classes_their_own_way_is_no_feature(votes):
    table = votes.pivot(index="item", columns="slot", values="label")
    table = table.set_axis(["ann", "bo", "cy"], axis=1).assign(cy=lambda own: "(" + own["cy"] + ")")
    assert set(read_votes(table)["worker"]) == {"ann", "bo", "cy"}


def test_the_models_that_are_compared_are_no_judges(votes):
    table = votes.pivot(index="item", columns="slot", values="label").add_prefix("judge_")
    table = table.assign(model_a=[*"xyz"] * 32, model_b=[*"yzx"] * 32)
    assert is_asked_about(table)
    assert same_votes(read_votes(table, sources="judge_*"), votes, named=False)


def test_sheets_with_numbered_rows_are_read_even_if_their_votes_hardly_agree(votes, rng, tmp_path):
    shuffled = rng.permutation(votes["label"].tolist())
    votes = votes.assign(worker=votes["slot"].map("w{}".format), label=shuffled)
    sheets = votes.assign(**{"No.": votes["item"], "Your view": votes["label"]})
    sheets["Sentence"] = votes["item"].map(text)
    files = {
        f"{w}.csv": own[["No.", "Sentence", "Your view"]] for w, own in sheets.groupby("worker")
    }
    assert same_votes(read_votes(write(tmp_path, files)), votes)


def in_pairs(votes, workers, labels):
    def row(item, own):
        cells = {workers[v.slot]: v.worker for v in own} | {labels[v.slot]: v.label for v in own}
        return {"id": item} | cells

    return pd.DataFrame(by_item(votes, row))


@pytest.mark.parametrize(
    ("worker", "label", "marks"),
    [
        ("TurkId{}", "Score{}", "123"),
        ("rater_{}", "grade_{}", "abc"),
        ("{}_rater", "{}_grade", ["first", "second", "third"]),
    ],
)
def test_pairs_of_columns_under_other_names(worker, label, marks, votes):
    table = in_pairs(votes, [*map(worker.format, marks)], [*map(label.format, marks)])
    assert is_asked_about(table)
    assert same_votes(read_votes(table, worker=worker.format("*"), label=label.format("*")), votes)


def test_any_pairs_of_columns_can_be_described(votes):
    workers = ["nurse", "doctor", "chief"]
    labels = ["triage", "exam", "review"]
    table = in_pairs(votes, workers, labels)
    assert same_votes(read_votes(table, format="pairs", worker=workers, label=labels), votes)


def test_only_the_listed_pairs_are_read(votes):
    table = in_pairs(votes, ["rater_1", "rater_2", "rater_3"], ["label_1", "label_2", "label_3"])
    listed = read_votes(table, worker="rater_1,rater_2", label="label_1,label_2")
    assert same_votes(listed, votes[votes["slot"] < 2])


def test_a_later_batch_may_have_a_further_pair(votes):
    table = in_pairs(votes, ["rater_1", "rater_2", "rater_3"], ["label_1", "label_2", "label_3"])
    model = CrowdModel().fit(table.drop(columns=["rater_3", "label_3"]))
    expected = model.predict_proba(votes=votes.iloc[:, :3])
    np.testing.assert_allclose(model.predict_proba(votes=table), expected, atol=1e-6)


def test_workers_columns_beside_numbered_choices_are_no_pairs(votes):
    table = votes.pivot(index="item", columns="slot", values="label").add_prefix("annotator_")
    table = table.assign(choice_0="left", choice_1="right")
    assert is_asked_about(table)
    assert same_votes(read_votes(table, sources="annotator_*"), votes, named=False)


@pytest.mark.parametrize("other", ["related", "correct"])
def test_a_second_column_for_each_worker_is_no_second_worker(other, votes, rng):
    is_sad = votes["label"] == "sad"
    noise = rng.random(len(votes)) < 0.3
    second = {
        "related": is_sad.where(noise, (votes["item"] % 3 == 0) ^ (rng.random(len(votes)) < 0.1)),
        "correct": (votes["label"] == votes["truth"]).map({True: "right", False: "wrong"}),
    }
    table = votes.assign(is_sad=is_sad, is_other=second[other])
    table = table.pivot(index="item", columns="slot", values=["is_sad", "is_other"])
    table.columns = [f"annotator_{slot}_{question}" for question, slot in table.columns]
    expected = votes.assign(label=is_sad)
    assert is_asked_about(table)
    assert same_votes(read_votes(table, sources="*_is_sad"), expected, named=False)


def test_rules_that_are_named_for_their_class_answer_one_question(rng):
    truth = rng.integers(2, size=200)
    rules = {
        f"lf_{name}_{n}": np.where(rng.random(200) < 0.2 + 0.5 * (truth == label), label, -1)
        for label, name in enumerate(["ham", "spam"])
        for n in range(3)
    }
    assert set(read_votes(pd.DataFrame(rules))["worker"]) == set(rules)


def test_questions_that_share_a_scale_are_not_pooled(votes):
    tone = votes.pivot(index="worker", columns="item", values="label").add_prefix("img")
    table = tone.add_suffix("_tone").join(tone.replace("sad", "calm").add_suffix("_mood"))
    assert is_asked_about(table.reset_index())
    assert same_votes(read_votes(table.reset_index(), sources="*_tone"), votes)


def test_a_second_row_of_the_header_is_no_respondent(votes, tmp_path):
    table = votes.pivot(index="worker", columns="item", values="label").rename(columns=text)
    second = pd.DataFrame("Response", [""], table.columns)
    source = write(tmp_path, {"v.csv": pd.concat([second, table]).to_csv(index_label="Respondent")})
    with pytest.raises(InputError, match="line 2: the worker in column 'Respondent' is blank"):
        read_votes(source)
    assert same_votes(read_votes(source, query="FROM source WHERE Respondent NOTNULL"), votes)


def test_an_option_that_qualifies_another_is_a_class_of_its_own(votes):
    votes = votes.replace({"label": {"glad": "tie", "sad": "tie (bothbad)"}})
    assert same_votes(read_votes(votes.iloc[:, :3]), votes)


def test_counts_beside_their_total_and_their_shares(votes):
    kept = votes[votes["slot"] <= votes["item"] % 3]
    counts = pd.crosstab(kept["item"], kept["label"]).add_prefix("tone_")
    total = counts.sum(axis=1)
    table = counts.join(counts.div(total, axis=0).add_suffix("_fraction"))
    found = read_votes(table.assign(tone_total_votes=total).reset_index(), format="counts")
    assert same_votes(found, kept, named=False)


@pytest.mark.parametrize(
    "image",
    [
        lambda n: {"fileData": {"fileUri": f"gs://pictures/{n}.jpg"}, "text": None},
        lambda n: {"inline_data": {"data": f"{n:08}"}},
    ],
)
def test_vertex_requests_with_one_prompt_are_told_apart_by_their_image(image, votes, tmp_path):
    def row(vote):
        parts = [{"text": "What is the mood?"}, image(vote.item)]
        reply = {"candidates": [{"content": {"parts": [{"text": vote.label}]}}]}
        return {
            "request": {"contents": [{"role": "user", "parts": parts}]},
            "response": reply | {"modelVersion": vote.worker},
        }

    assert same_votes(read_votes(write(tmp_path, {"v.jsonl": by_vote(votes, row)})), votes)


def test_parents_without_records_are_counted(votes, tmp_path):
    def row(item, own):
        said = [{"worker": v.worker, "label": v.label} for v in own if item >= 4]
        return {"id": item, "crowd": said}

    found = read_votes(write(tmp_path, {"v.jsonl": by_item(votes, row)}), records="crowd")
    assert same_votes(found, votes[votes["item"] >= 4])
    assert any("4 places have no records at 'crowd'" in note for note in found.attrs["notes"])
