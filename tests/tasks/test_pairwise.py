"""Files of comparisons, from reading them to the audit, the exports and the gate."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, exported, ingested, published, read_cells
from pair_jobs import Arena

from crowdgain import CrowdModel, InputError, read_votes
from crowdgain.cli import main
from crowdgain.tasks.config import Config, Gate
from crowdgain.tasks.evaluate.gate import gate_failures
from crowdgain.tasks.export.outputs import planned_files
from crowdgain.tasks.predict.file import predict_file

CASE = ROOT / "tests/tasks/ingest/cases/pairwise_with_swapped_sides"
PLAIN = pd.DataFrame(
    [
        ("q1", "ann", "old", "new", "new"),
        ("q1", "bo", "new", "old", "new"),
        ("q2", "ann", "new", "old", "tie"),
        ("q2", "bo", "old", "a|b", "old"),
    ],
    columns=["prompt", "worker", "left", "right", "label"],
)
ARENA = PLAIN.set_axis(["question_id", "judge", "model_a", "model_b", "winner"], axis=1)
ARENA["winner"] = ["model_b", "model_a", "tie (bothbad)", "model_a"]


def read(table, **options):
    return read_votes(table, task="pairwise", **options)


def chat(*texts):
    return [{"role": ["user", "assistant"][n % 2], "content": t} for n, t in enumerate(texts)]


def preferences(folder, **sources):
    exported(folder, Config(task="pairwise", export={"formats": "preferences"}), **sources)
    return [json.loads(line) for line in (folder / "preferences.jsonl").read_text().splitlines()]


def test_swapped_sides_are_a_question_without_the_task_and_one_item_with_it():
    with pytest.raises(InputError, match="can be read with --task pairwise") as asked:
        read_votes(CASE / "judgments.csv")
    votes = read_votes(CASE / "judgments.csv", **asked.value.readings[0])
    expected = read_cells(CASE / "expected.csv")
    assert votes[["prompt", "worker", "label"]].to_numpy().tolist() == expected.to_numpy().tolist()
    assert votes["item"].nunique() == expected["item"].nunique()
    assert 0.25 < votes["item"].str.endswith("base").mean() < 0.75


@pytest.mark.parametrize(
    "table", [PLAIN, PLAIN.drop(columns="prompt"), ARENA.assign(item=range(4))]
)
def test_other_tables_of_winners_are_a_question_too(table):
    with pytest.raises(InputError, match="--task pairwise"):
        read_votes(table)


def test_two_texts_with_a_class_are_no_comparison():
    texts = PLAIN.rename(columns={"prompt": "item", "left": "text_a", "right": "text_b"})
    texts = texts.assign(text_a="x", text_b="y", label=["same", "different", "same", "different"])
    assert len(read_votes(texts, format="long")) == len(read_votes(texts)) == 4


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (ARENA, {}),
        (ARENA.assign(winner=[" B", "a", "Draw", "A"]), {}),
        (ARENA.assign(winner=["right", "new", "tie (inconsistent)", "Left"]), {}),
        (
            ARENA.drop(columns="winner").assign(
                winner_model_a=[0, 1, 0, 1], winner_model_b=[1, 0, 0, 0], winner_tie=[0, 0, 1, 0]
            ),
            {},
        ),
        (PLAIN.set_axis([*"vwxyz"], axis=1), {"item": "v,x,y", "worker": "w", "label": "z"}),
        (PLAIN.rename(columns={"label": "z"}), {"query": "SELECT *, z AS winner FROM source"}),
        (pd.concat([PLAIN, PLAIN[:1].assign(worker="cy", label="?")]), {"abstain": "?"}),
    ],
)
def test_every_layout_gives_the_same_votes(table, options):
    votes = read(table, **options)
    assert votes[list(PLAIN)].to_numpy().tolist() == PLAIN.to_numpy().tolist()
    assert votes["item"].nunique() == 3
    assert read(votes).equals(votes)


def test_contestants_called_a_and_b_are_names_unless_only_sides_fit():
    table = pd.DataFrame({"left": ["A", "B"], "right": ["B", "A"], "winner": ["A", "A"]})
    assert read(table)["label"].tolist() == ["A", "A"]
    assert read(table.assign(right=["B", "C"]))["label"].tolist() == ["A", "B"]


def test_only_a_vote_by_one_worker_on_one_prompt_in_one_order_is_a_repeat():
    again = pd.concat([PLAIN, PLAIN[:1].assign(label="old")])
    with pytest.warns(UserWarning, match="1 repeated votes were dropped"):
        assert read(again)["label"].tolist() == ["new", "tie", "old", "old"]
    assert len(read(again.drop(columns="prompt"))) == len(read(again.drop(columns="worker"))) == 5
    assert len(read(PLAIN.assign(worker="gpt"))) == 4


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            PLAIN.assign(label=["new", "nwe", "tie", "old"]),
            {},
            "'nwe' in column 'label' is neither",
        ),
        (PLAIN.assign(label=["new", "a|b", "tie", "old"]), {}, "is neither of the row's"),
        (PLAIN.assign(label=[1, 0, 1, 0]), {}, "is neither of the row's"),
        (PLAIN.assign(left=["old", "", "new", "old"]), {}, "contestant in column 'left' is blank"),
        (PLAIN.drop(columns="right"), {}, "no two columns are the contestants"),
        (PLAIN.drop(columns="label"), {}, "no column is the winner"),
        (PLAIN, {"worker": "judeg"}, "no column 'judeg'"),
        (PLAIN, {"classes": ["old", "new"]}, "--classes does not apply"),
        (ARENA.assign(answer_a=[*"wxyz"], answer_b=[*"stuv"]), {}, "but other answers"),
        (
            PLAIN.assign(right=PLAIN["left"], label="left"),
            {},
            "all 4 votes compare a contestant with",
        ),
    ],
)
def test_what_cannot_be_read_is_named(table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)


def test_files_add_up_and_stand_for_their_workers_but_may_not_differ_on_an_answer(tmp_path):
    for judge in ("gpt", "llama"):
        PLAIN.drop(columns="worker").to_csv(tmp_path / f"{judge}.csv", index=False)
    assert read(str(tmp_path))["worker"].value_counts().to_dict() == {"gpt": 4, "llama": 4}
    assert len(read([PLAIN.drop(columns="prompt")] * 2)) == 8
    with pytest.raises(InputError, match="different answers for the same prompt"):
        read([ARENA[:1].assign(answer_a=text, answer_b="same") for text in ("one", "other")])


def test_a_slip_in_a_name_is_warned_of_and_one_in_spacing_is_no_other_answer():
    with pytest.warns(UserWarning, match="'Old', 'old' count as different contestants"):
        read(ARENA.assign(model_a=["Old", "new", "new", "old"]))
    assert len(read(ARENA[:2].assign(answer_a=["a b", "c"], answer_b=["c\n", "a\u00a0b"]))) == 2


def test_a_platforms_export_is_read():
    names = {"worker": "WorkerId", "label": "Answer.better"}
    batch = PLAIN.rename(columns=lambda name: names.get(name, f"Input.{name}"))
    batch = batch.assign(HITId=[*"hijk"], AssignmentId=[*"abcd"], AssignmentStatus="Approved")
    assert read(batch).equals(read(PLAIN))


def test_mt_bench_is_judged_turn_by_turn_and_exports_what_was_said(tmp_path):
    good, poor = (
        chat("Hi?", "Hello.", "Again?", "Hello again."),
        chat("Hi?", "No.", "Again?", "No!"),
    )
    rows = [
        (81, "x", "y", "model_a", "expert_0", good, poor, 1),
        (81, "y", "x", "model_b", "expert_1", poor, good, 1),
        (81, "y", "x", "model_b", "expert_0", poor, good, 2),
        (82, "x", "y", "tie", "expert_0", good, good, 1),
        (82, "x", "y", "tie", "expert_1", good, good, 1),
    ]
    columns = "question_id model_a model_b winner judge conversation_a conversation_b turn".split()
    table = pd.DataFrame(rows, columns=columns)
    table.to_parquet(tmp_path / "votes.parquet")
    table.to_csv(tmp_path / "votes.csv", index=False)
    for name in ("votes.parquet", "votes.csv"):
        first, second = preferences(tmp_path / name[6:], votes=str(tmp_path / name))
        assert (first["prompt"], first["chosen"], first["rejected"]) == ("Hi?", "Hello.", "No.")
        assert second["chosen"] == "Hello.\n\nUser: Again?\n\nAssistant: Hello again."
        assert first["confidence"] > second["confidence"] > 0.5


def test_a_table_of_answers_gives_each_prompt_its_own(tmp_path):
    rows = [
        (q, f"What of {q}?", m, f"{m} on {q}") for q in ("q1", "q2") for m in ("old", "new", "a|b")
    ]
    answers = pd.DataFrame(rows, columns=["question_id", "prompt", "model", "response"])
    found = preferences(tmp_path, votes=ARENA, items=answers)
    assert list(found[0].values())[:3] == ["What of q1?", "new on q1", "old on q1"]
    assert list(found[-1].values())[:3] == ["What of q2?", "old on q2", "a|b on q2"]


def test_answers_without_names_are_scored_by_their_text(rng):
    def answer(word, n):
        return f"this is reply number {n} and it is {word}"

    is_first = rng.random(150) < 0.5
    words = np.where(is_first, [["helpful"], ["rude"]], [["rude"], ["helpful"]])
    table = pd.DataFrame({
        "prompt": [f"question {n}" for n in range(150)],
        "response_a": list(map(answer, words[0], range(150))),
        "response_b": list(map(answer, words[1], range(150, 300))),
        "winner": np.where(is_first ^ (rng.random(150) < 0.2), "a", "b"),
    })  # fmt: skip
    with pytest.warns(UserWarning, match="one vote at most"):
        model = CrowdModel(task="pairwise").fit(table)
    assert model.ranking_.groupby("group")["item"].first().str.endswith("helpful").mean() > 0.95
    new = model.predict(pd.DataFrame({"text": ["most rude of all", "very helpful indeed"]}))
    assert new[1] > new[0]


@pytest.fixture(scope="module")
def job():
    return Arena(6, 300, 10**5, 8, 3, prompt_spread=1.5, bias_spread=1, tie_width=0.5).draw(0)


def test_an_audit_measures_the_labels_and_a_stored_model_keeps_all(job, tmp_path):
    votes = job.votes.drop(columns="truth")
    truth = read(votes.assign(label=job.votes["truth"])).groupby("item")["label"].first()
    sheet = CrowdModel(task="pairwise").fit(votes).audit(80)
    winner = truth[sheet["item"]].to_numpy()
    sheet["label"] = np.select(
        [sheet[side] == winner for side in ("left", "right")], ["left", "right"], "tie"
    )
    model = CrowdModel(task="pairwise").fit(votes, gold=sheet)
    assert model.labels_[sheet["item"]].tolist() == sheet["label"].tolist()
    as_rows = job.votes.drop(columns=["label", "worker"]).rename(columns={"truth": "winner"})
    config = Config(task="pairwise")
    known = ingested(config, votes=votes, truth=as_rows).truth.astype("str")
    right = (model.labels_ == known[model.labels_.index]).drop(sheet["item"]).mean()
    assert model.accuracy_.low < right < model.accuracy_.high

    model.save(tmp_path)
    loaded = CrowdModel.load(tmp_path)
    assert loaded.ranking_.equals(model.ranking_)
    assert loaded.predict_proba(votes=votes).equals(model.predict_proba(votes=votes))
    leaning = sheet.assign(label=sheet["label"].mask(sheet.index % 3 == 0, "left"))
    shares = model.fit(votes, gold=leaning).posterior_.drop(sheet["item"]).mean()
    usual = CrowdModel(task="pairwise").fit(votes).posterior_.drop(sheet["item"]).mean()
    assert abs(shares["left"] - shares["right"]) < abs(usual["left"] - usual["right"]) + 0.02
    with pytest.raises(InputError, match="'1' is no class"):
        model.fit(votes, gold=sheet.assign(label=1))


def test_a_run_has_a_ranking_forecasts_pairs_and_its_gate_sees_a_turn(job, tmp_path):
    votes, out = job.votes.drop(columns="truth"), tmp_path / "out"
    paths = {name: str(tmp_path / f"{name}.csv") for name in ("votes", "truth", "items")}
    votes.to_csv(paths["votes"], index=False)
    job.scores.rename_axis("item").rename("score").to_csv(paths["truth"])
    config = Config(task="pairwise", votes=paths["votes"], truth=paths["truth"])
    results = published(out, config)
    assert results.metrics["accuracy"] > results.metrics["majority_accuracy"] > 0.4
    assert all((out / name).exists() for name in planned_files(config) if "checked" not in name)
    ranking = pd.read_csv(out / "ranking.csv")
    assert list(ranking) == "item score score_low score_high rank_low rank_high n_votes".split()
    best, worst = ranking["item"].iloc[[0, -1]]
    assert job.scores[best] > job.scores[worst] and best in (out / "report.html").read_text()
    labels = pd.read_csv(out / "labels.csv")
    assert (
        labels["winner"] == [row.get(row["label"], "tie") for _, row in labels.iterrows()]
    ).all()

    pd.DataFrame({"left": [worst, "stranger"], "right": best}).to_csv(paths["items"], index=False)
    new = Config(items=paths["items"], out=str(tmp_path / "new.csv"))
    said = predict_file(str(out), new, None)
    assert pd.read_csv(new.out)["winner"].tolist() == [best, best]
    assert "1 contestants are new to the model" in str(said)

    loser = votes["left"].mask(votes["label"] == votes["left"], votes["right"])
    votes.assign(label=loser.mask(votes["label"] == "tie", "tie")).to_csv(paths["votes"])
    assert "would change" in gate_failures(published(out, config).metrics, Gate())[0]


def test_numbers_come_back_as_numbers_and_other_tasks_have_no_ranking():
    votes = pd.DataFrame({"worker": [1, 2], "left": [7, 8], "right": [8, 7], "label": [7, 7]})
    model = CrowdModel(task="pairwise").fit(votes)
    assert model.ranking_["item"].tolist() == [7, 8] and set(model.workers_["worker"]) == {1, 2}
    with pytest.raises(InputError, match="cannot score new contestants"):
        model.predict(pd.DataFrame({"item": [9], "text": ["new"]}))
    assert not hasattr(CrowdModel().fit(pd.DataFrame({"ann": [*"xy"], "bo": [*"xy"]})), "ranking_")
    with pytest.raises(InputError, match="the task single has no export `preferences`"):
        planned_files(Config(export={"formats": "preferences"}))


def test_sheets_come_back_and_new_contestants_are_scored_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = Arena(20, 150).draw(0)
    job.votes.drop(columns="truth").to_csv("votes.csv", index=False)
    pd.DataFrame({"model": job.scores.index, "size": job.scores}).to_csv("items.csv", index=False)
    sources = {"task": "pairwise", "votes": ["votes.csv"], "items": "items.csv"}
    first = published(Path("out"), Config(**sources))
    predict_file("out", Config(items="items.csv", out="scores.csv"), None)
    scores = pd.read_csv("scores.csv", index_col="item")
    assert list(scores) == ["score", "score_low", "score_high"]
    assert scores["score"].corr(job.scores) > 0.99

    main(["next", "out", "--n", "5", "--out", "next.csv"])
    sheet = read_cells("next.csv").assign(label="right", worker="new")
    sheet.to_csv("next.csv", index=False)
    queue = read_cells("out/review.csv")[:1].assign(label="tie")
    queue.to_csv("gold.csv", index=False)
    more = {"votes": ["votes.csv", "next.csv"], "gold": "gold.csv"}
    second = published(Path("out"), Config(**sources | more))
    assert second.metrics["n_items"] == first.metrics["n_items"]
    votes = read(["votes.csv", "next.csv"]).query("worker == 'new'")
    assert votes["item"].tolist() == sheet["item"].tolist() and votes["label"].equals(
        votes["right"]
    )
    assert pd.read_csv("out/labels.csv", index_col="item").loc[queue["item"][0], "winner"] == "tie"
