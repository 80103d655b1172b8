"""The review page's work, without a browser."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ingested, pets, published, read_cells

from crowdgain import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.expert.page.session import Session, Stale
from crowdgain.tasks.expert.sheets.folder import FinishedRun
from crowdgain.tasks.notes import Notes


class Job:
    """A published run, and a simulated expert who knows its truth."""

    def __init__(self, folder, task="single", n=240, **options):
        votes, items, truth = pets(n, apart=1.5)
        if task != "single":
            names = {"ordinal": ["1", "2", "3"], "multilabel": ["cat|pet", "dog|pet", "none"]}[task]
            names = dict(zip(["cat", "dog", "owl"], names, strict=True))
            votes["label"], truth = votes["label"].map(names), truth.map(names)
        items["text"] = "=the pet numbered " + items["item"]
        for name, table in (("votes", votes), ("items", items)):
            table.to_csv(folder / f"{name}.csv", index=False)
        self.truth, self.out, self.answers = truth, folder / "out", folder / "answers.csv"
        paths = {role: str(folder / f"{role}.csv") for role in ("votes", "items")}
        model = {"steps": 10, "folds": 2}
        self.first = published(self.out, Config(**paths, task=task, model=model, **options))

    def open(self, answers=None):
        return Session(FinishedRun.open(self.out, []), answers or self.answers, Notes())

    def answer(self, session, n):
        for _ in range(n):
            item = session.state()["item"]
            members = self.truth[item_of(item)].split("|")
            chosen = [number for number, name in enumerate(session.run.classes) if name in members]
            session.answer(item["key"], chosen, "")

    def run_again(self, *gold):
        return published(self.out, load_config(self.out, {"gold": list(map(str, gold))}))


def item_of(shown):
    return shown["fields"][0]["text"].split()[-1]


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path, objective="majority")


@pytest.mark.parametrize(
    "task", ["single", pytest.param("ordinal", marks=pytest.mark.benchmark), "multilabel"]
)
def test_the_page_shows_what_the_next_run_gives(task, tmp_path):
    job = Job(tmp_path, task)
    session = job.open()
    job.answer(session, 12)
    session.answer(session.state()["item"]["key"], None, "")
    job.answer(session, 21)
    figures = session.close().figures

    results = job.run_again(job.answers)
    assert results.inputs.notes.warnings == job.first.inputs.notes.warnings
    assert figures["accuracy"] == pytest.approx(vars(results.model.audit.accuracy), abs=1e-4)
    assert results.metrics["n_audited"] == 33
    before, after = (
        each.labels.table().to_pandas().set_index("item") for each in (job.first, results)
    )
    is_changed = before["label"].astype(str) != after["label"].astype(str)
    assert figures["n_changed"] == is_changed.drop(results.inputs.gold.index).sum() > 0
    assert figures["n_recent"] == 14

    # The run has these answers now, and they still count once.
    assert job.open().close().figures == figures | {"accuracy": pytest.approx(figures["accuracy"])}
    second = job.open(tmp_path / "more.csv")
    job.answer(second, 10)
    accuracy = second.close().figures["accuracy"]
    asked = pd.concat([read_cells(path) for path in (job.answers, tmp_path / "more.csv")])
    assert asked[asked["label"] != ""]["item"].is_unique  # nor is the skipped one asked again
    both = job.run_again(job.answers, tmp_path / "more.csv").model.audit
    assert (len(both.right), vars(both.accuracy)) == (43, pytest.approx(accuracy, abs=1e-4))


def test_our_label_and_the_votes_come_only_after_the_answer(job):
    session = job.open()
    before = session.state()
    assert before["last"] is None and not job.answers.exists()
    assert not any(word in json.dumps(before) for word in ("cat", "dog", "owl"))
    job.answer(session, 1)
    last, item = session.state()["last"], item_of(before["item"])
    ours = pd.read_csv(job.out / "labels.csv", index_col="item").loc[item]
    assert (last["yours"], last["ours"]) == ([job.truth[item]], [ours["label"]])
    assert last["votes"].count(":") == ours["n_votes"]


def test_an_answer_counts_once_and_lands_only_on_the_item_that_was_shown(job):
    session = job.open()
    job.answer(session, 9)
    key = session.state()["item"]["key"]
    session.answer(key, [0], "=odd")
    saved = job.answers.read_bytes()
    with pytest.raises(Stale):
        session.answer(key, [1], "")
    for chosen in ([], [0, 1], [3], [-1]):
        with pytest.raises(InputError, match="not one of the classes"):
            session.answer(session.state()["item"]["key"], chosen, "")
    assert job.answers.read_bytes() == saved and b"'=odd" in saved

    session.undo(key)  # into the round before
    with pytest.raises(Stale):
        session.undo(key)
    for state in (session.state(), job.open().state()):
        assert (state["n_filled"], state["item"]["key"], state["item"]["note"]) == (9, key, "=odd")


def test_a_file_that_a_spreadsheet_changed_is_kept_and_continued(job):
    session = job.open()
    job.answer(session, 14)
    waiting = session.state()["item"]
    sheet = read_cells(job.answers).sort_values("item")
    sheet = (" " + sheet).rename(columns=str.upper).assign(MINE="kept")
    sheet.to_csv(job.answers, sep=";", index=False, encoding="utf-16")
    with pytest.raises(InputError, match="changed by another program"):
        job.answer(session, 1)

    session = job.open()
    assert session.state()["item"] == waiting
    job.answer(session, 10)
    assert (read_cells(job.answers)["MINE"] == "kept").sum() == 20
    inputs = job.run_again(job.answers).inputs
    assert inputs.gold.to_dict() == job.truth[inputs.gold.index].to_dict()
    assert sorted((len(each.answered), len(each.skipped)) for each in inputs.audit) == [
        (4, 0),
        (10, 0),
        (10, 0),
    ]


@pytest.mark.parametrize("task", ["single", "multilabel"])
def test_any_class_comes_back_as_it_was_chosen(task, tmp_path):
    classes = ["none", "NA", "=cat", "007", 'a, "b"', "x|y", "cannot tell", "?", "übel"]
    said = [(item, worker, classes[item % 9]) for item in range(45) for worker in "abc"]
    votes = pd.DataFrame(said, columns=["item", "worker", "label"])
    if task == "multilabel":
        votes["label"] = [[name] for name in votes["label"]]
    votes.to_parquet(tmp_path / "votes.parquet")
    config = Config(
        votes=str(tmp_path / "votes.parquet"), task=task, classes=classes, objective="majority"
    )
    published(tmp_path / "out", config)
    session = Session(FinishedRun.open(tmp_path / "out", []), tmp_path / "a.csv", Notes())
    for chosen in [None, *([number] for number in range(9))]:
        session.answer(session.state()["item"]["key"], chosen, "")
    session.close()
    inputs = ingested(config, gold=str(tmp_path / "a.csv"))
    in_order = inputs.gold[read_cells(tmp_path / "a.csv")["item"][1:10]]
    assert inputs.kind.as_values(in_order).explode().tolist() == classes
    assert len(inputs.audit[0].skipped) == 1


def test_a_file_that_is_no_audit_is_left_alone(job):
    job.answers.write_text("item,label\ni1,cat\n")
    with pytest.raises(InputError, match="is no audit"):
        job.open()


def test_every_item_is_asked_once_and_then_none_is_left(tmp_path):
    job = Job(tmp_path, n=23, objective="majority")
    session = job.open()
    for _ in range(2):
        session.answer(session.state()["item"]["key"], None, "")
    job.answer(session, 21)
    assert session.close().figures["accuracy"]["high"] - session.state()["accuracy"]["low"] > 0.5
    assert session.state()["item"] is None
    assert sorted(read_cells(job.answers)["item"]) == sorted(job.truth.index)
    assert np.sum([len(each.skipped) for each in job.run_again(job.answers).inputs.audit]) == 2
