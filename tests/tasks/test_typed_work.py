"""What someone typed into an output is never lost, and its ids survive a spreadsheet."""

import errno
import json
import os
import resource
import signal
from contextlib import contextmanager
from unittest import mock

import pandas as pd
import pytest
from helpers import ingested, pets, published, read_cells

from crowdgain import InputError
from crowdgain.cli import main
from crowdgain.tasks.config import Config

VOTES, _, TRUTH = pets()


def job(folder, ids=None):
    ids = ids or {name: f"{name[1:]:0>4}" for name in TRUTH.index}
    VOTES.replace({"item": ids}).to_csv(folder / "votes.csv", index=False)
    config = Config(votes=str(folder / "votes.csv"), objective="majority")
    return config, TRUTH.rename(ids), published(folder / "out", config)


def as_excel_saves(table):
    return table.assign(item=table["item"].str.replace(r"^0+(?=\d)", "", regex=True))


@pytest.mark.parametrize("release", ["this", "earlier"])
def test_a_queue_that_was_checked_in_place_stays_and_is_gold(release, tmp_path):
    config, truth, _ = job(tmp_path)
    queue, manifest = tmp_path / "out/review.csv", tmp_path / "out/manifest.json"
    if release == "earlier":
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"sha256": {}}))
        for path in (tmp_path / "out").glob("*.*"):
            os.utime(path, (1e9, 1e9))
    rows = read_cells(queue)
    as_excel_saves(rows.assign(label=truth[rows["item"]].array, checked="x")).to_csv(
        queue, index=False
    )
    work = queue.read_bytes()
    for _ in range(2):
        (warning,) = published(tmp_path / "out", config).notes.warnings
        assert "someone's own work" in warning and "--gold" in warning
        assert queue.read_bytes() == work
    results = published(tmp_path / "out", config.model_copy(update={"gold": str(queue)}))
    assert results.inputs.gold.to_dict() == truth[rows["item"]].to_dict()
    assert queue.read_bytes() == work
    queue.unlink()
    assert published(tmp_path / "out", config).notes.warnings == []
    assert read_cells(queue).equals(rows)


def test_a_changes_file_of_the_users_own_stays(tmp_path):
    config, _, _ = job(tmp_path)
    (tmp_path / "out/changes.csv").write_text("mine")
    assert "stays as it is" in published(tmp_path / "out", config).notes.warnings[0]
    assert (tmp_path / "out/changes.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["labels.csv", "workers.csv", "model/model.json"])
def test_any_other_output_that_was_changed_stops_the_run(name, tmp_path):
    config, _, _ = job(tmp_path)
    path = tmp_path / "out" / name
    os.utime(path)  # to open and close it is no change
    published(tmp_path / "out", config)
    path.write_text(work := path.read_text() + " ")
    with pytest.raises(InputError, match=f"{name}: someone has changed this"):
        published(tmp_path / "out", config)
    assert path.read_text() == work
    path.rename(tmp_path / "kept")
    published(tmp_path / "out", config)
    assert path.exists()


def test_corrected_labels_find_their_ids_after_a_spreadsheet(tmp_path):
    config, truth, _ = job(tmp_path)
    labels = read_cells(tmp_path / "out/labels.csv")
    checked = labels.assign(label=truth[labels["item"]].array, checked="x")[:50]
    assert ingested(config, gold=as_excel_saves(checked)).gold.to_dict() == truth[:50].to_dict()


def test_ids_that_a_spreadsheet_made_alike_are_not_guessed(tmp_path):
    config, _, _ = job(tmp_path, {"i0": "007", "i1": "7"})
    checked = read_cells(tmp_path / "out/labels.csv").assign(checked="x")[:2]
    assert list(ingested(config, gold=checked).gold.index) == ["007", "7"]
    with pytest.raises(InputError, match="could be any of the items '007', '7'"):
        ingested(config, gold=as_excel_saves(checked[:1]))


def test_only_an_id_that_could_be_run_changes_and_those_are_counted(tmp_path):
    harmless = ["-v9_Xa", "+4412", "@ann.b", "-5", "-é"]
    formulas = ["=A1", "-2+3", "@SUM(A1)", "+cmd|' /C calc'!A0"]
    _, _, results = job(tmp_path, {f"i{n}": name for n, name in enumerate(harmless + formulas)})
    written = read_cells(tmp_path / "out/labels.csv")["item"][:9].tolist()
    assert written == harmless + [f"'{name}" for name in formulas]
    assert (
        pd.read_parquet(tmp_path / "out/labels.parquet")["item"][:9].tolist() == harmless + formulas
    )
    assert "could run 4 of the ids" in results.notes.warnings[0]


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with mock.patch("sys.dont_write_bytecode", True):  # it would be cut short, and kept
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("out", ["a.csv", "a.json", "a.xlsx"])
def test_a_full_disk_leaves_no_part_of_a_sheet(out, tmp_path, monkeypatch, capsys):
    job(tmp_path)
    (tmp_path / "sheets").mkdir()
    monkeypatch.chdir(tmp_path / "sheets")
    with pytest.raises(SystemExit), files_of_at_most(3000):
        main(["audit", "../out", "--out", out])
    assert os.strerror(errno.EFBIG) in capsys.readouterr().err
    assert os.listdir() == []
