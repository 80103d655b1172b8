"""What only a job in blocks does: text files by the piece, labels in parts, and bounded memory."""

import json
import tempfile
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest
from helpers import exported, ingested, pets, published, read_cells, triples
from hypothesis import HealthCheck, given
from hypothesis import strategies as st

from crowdgain import InputError
from crowdgain.cli import main
from crowdgain.flows.result import RunResult, kept_labels
from crowdgain.models.stored_votes import StoredVotes
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.export.outputs import check_exportable
from crowdgain.tasks.export.summary import summary_lines
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.votes.blocks import StoredIds, VoteBlocks, votes_on
from crowdgain.tasks.labels.stored import StoredLabels
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.publish import Workspace

pytestmark = pytest.mark.usefixtures("small_blocks")
CELLS = st.text('ab ,;"\n\r\té', max_size=4)


def config_of(votes, **settings):
    votes.to_csv("votes.csv", index=False)
    return load_config({"votes": str(Path("votes.csv").absolute()), **settings})


@hypothesis.settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    cells=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t"),
    n_before=st.sampled_from([4, 199, 400]),
)
def test_quoted_cells_come_back_in_whichever_batch_they_are(cells, separator, n_before):
    rows = [(f"i{n}", *row) for n, row in enumerate([("w", "x")] * n_before + cells)]
    frame = pd.DataFrame(rows, columns=["item", "worker", "label"]).replace("\r", "", regex=True)
    frame.to_csv("votes.csv", sep=separator, index=False)
    opener = Opener(ReadOptions(), Notes())
    (part,) = opener.open("votes.csv", "votes")
    found = pd.concat(batch.frame for batch in part.batches(200))
    assert found.to_numpy().tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize(
    "late_rows", ["item,worker,label\n7,late,cat", "7,late", ",,", "Total,9,3000", "7,late é,cat"]
)
def test_a_late_row_that_needs_care_gets_it_in_blocks_as_in_memory(late_rows, monkeypatch):
    config = config_of(pets(1000)[0])
    with open("votes.csv", "a", encoding="utf-8") as file:
        print(late_rows, file=file)
    found = ingested(config, DiskStore())
    monkeypatch.undo()
    expected = ingested(config)
    assert isinstance(found.votes, VoteBlocks) and "Total" not in expected.ids
    assert list(found.ids.in_memory()) == list(expected.ids)
    assert triples(votes_on(found.votes, expected.ids)) == triples(expected.votes)
    assert (found.origins, found.notes.votes) == (expected.origins, expected.notes.votes)
    assert found.notes.warnings == expected.notes.warnings


def test_wide_text_files_that_abstain_in_different_ways_are_not_taken_for_one_table():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=(600, 1))
    cells = np.where(rng.random((600, 3)) < 0.8, truth, -1)
    table = pd.DataFrame(cells, columns=["ann", "bo", "cy"]).rename_axis("item").astype("Int64")
    table[:300].to_csv("a.csv")
    table[300:].replace(-1, pd.NA).to_csv("b.csv")
    inputs = ingested(None, DiskStore(), votes=["a.csv", "b.csv"])
    assert (inputs.classes, len(inputs.votes)) == (["0", "1"], (cells >= 0).sum())


@pytest.mark.parametrize("with_items", [False, True])
def test_predict_in_blocks_writes_what_it_writes_from_memory(with_items, monkeypatch, capsys):
    votes, items, _ = pets(400)
    items[20:].to_csv("items.csv", index=False)
    settings = {"items": "items.csv", "model": {"steps": 15, "rounds": 1}} if with_items else {}
    published(Path("out").absolute(), config_of(votes, **settings))
    new = votes.replace({"worker": {"w1": "new", "w2": "newer"}}).sample(frac=0.7, random_state=0)
    new.to_csv("new.csv", index=False)
    command = ["predict", "out/model", "--votes", "new.csv", *["--items=items.csv"] * with_items]
    main([*command, "--out", "blocks.csv"])
    said = capsys.readouterr().out
    assert "blocks of items" in said and "2 workers are new" in said
    monkeypatch.setattr(DiskStore, "min_votes", 10**6)
    main([*command, "--out", "memory.csv"])
    pd.testing.assert_frame_equal(pd.read_csv("blocks.csv"), pd.read_csv("memory.csv"), atol=1e-5)


@pytest.mark.parametrize("task", ["single", "ordinal"])
def test_a_run_on_votes_alone_never_gathers_a_row_for_each_item(task, monkeypatch):
    votes, _, truth = pets(400)
    stars = {"cat": 1, "dog": 2, "owl": 3}
    truth.map(stars)[:30].reset_index().to_csv("gold.csv", index=False)
    truth.map(stars)[:90].reset_index().to_csv("truth.csv", index=False)
    others = {"gold": "gold.csv", "truth": "truth.csv", "export": {"formats": ["jsonl"]}}
    config = config_of(votes.replace({"label": stars}), task=task, **others)
    for owner, name in (
        (StoredVotes, "joined"),
        (StoredIds, "in_memory"),
        (StoredLabels, "in_memory"),
    ):
        monkeypatch.setattr(owner, name, None)
    for _ in range(2):  # the second compares with the first
        results = published(Path("out").absolute(), config, DiskStore())
    assert (results.metrics["n_labels_changed"], results.metrics["n_scored"]) == (0, 60)
    assert len(pd.read_json("out/labels.jsonl", lines=True)) == 400


def test_labels_too_large_for_one_file_go_out_in_parts_that_every_command_reads(monkeypatch):
    votes = pets(400)[0]
    out = Path("out").absolute()
    published(out, config_of(votes), DiskStore())
    expected = pd.read_parquet("out/labels.parquet")
    for command in ("audit", "next"):
        main([command, "out", "--out", f"{command}-of-one.csv"])

    with monkeypatch.context() as limits:
        limits.setattr("crowdgain.tasks.ingest.limits.ITEMS_BY_CLASSES", 1000)
        limits.setattr("crowdgain.tasks.export.outputs._PIECES_A_PART", 2)
        results = published(out, config_of(votes), DiskStore())
        with pytest.raises(InputError, match="400 items x 3 classes is over the limit"):
            ingested(config_of(votes))
    assert (results.metrics["n_labels_before"], results.metrics["n_labels_changed"]) == (400, 0)
    assert len(list(out.glob("labels/*.parquet"))) > 1 and not list(out.glob("labels.*"))
    assert "labels/part-00000.parquet" in json.loads((out / "manifest.json").read_text())["files"]
    pd.testing.assert_frame_equal(pd.read_parquet("out/labels"), expected)
    result = RunResult(out, {}, [], "", "", kept_labels(results.labels, out))
    for command in ("audit", "next"):
        main([command, "out", "--out", f"{command}.csv"])
        assert read_cells(f"{command}.csv").equals(read_cells(f"{command}-of-one.csv"))

    smaller = published(out, config_of(votes[30:]))
    assert smaller.metrics["n_items_removed"] == 10
    assert (out / "labels.csv").is_file() and not (out / "labels").exists()
    pd.testing.assert_frame_equal(result.labels, expected)


def test_what_would_spoil_the_parts_is_refused_before_training(monkeypatch):
    monkeypatch.setattr("crowdgain.tasks.ingest.limits.ITEMS_BY_CLASSES", 100)
    config = config_of(pets()[0], export={"formats": ["huggingface"]})
    inputs = ingested(config, DiskStore())
    with pytest.raises(InputError, match="too many for the export `huggingface`"):
        check_exportable(inputs, config.export, Workspace(Path("out")))
    Path("out/labels").mkdir(parents=True)
    Path("out/labels/mine.parquet").touch()
    with pytest.raises(InputError, match=r"mine\.parquet: no run of crowdgain wrote this"):
        check_exportable(inputs, config_of(pets()[0]).export, Workspace(Path("out")))


def test_the_tables_for_people_stop_at_their_limit_and_the_summary_says_so(monkeypatch):
    votes = pets(400)[0]
    Path("out").mkdir()
    exported(Path("out"), config_of(votes), DiskStore())
    later = config_of(votes.assign(label=votes["label"].mask(votes.index < 300, "owl")))
    whole = exported(Path(tempfile.mkdtemp(dir=".")), later, DiskStore(), out=Path("out")).results
    assert "stops at" not in str(summary_lines(whole))
    for module in ("evaluate", "evaluate.review", "evaluate.changes"):
        monkeypatch.setattr(f"crowdgain.tasks.{module}.MAX_ROWS", 20)
    cut = exported(Path(tempfile.mkdtemp(dir=".")), later, DiskStore(), out=Path("out")).results
    assert cut.review.queue.equals(whole.review.queue[:20])
    assert cut.changed.equals(whole.changed[:20])
    said = str(summary_lines(cut))
    assert "changes.csv lists the first 20" in said and "review.csv stops at 20 rows" in said
