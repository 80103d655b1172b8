"""A job in blocks, on disk or on Dask workers, gives what it gives in memory."""

import logging
import os
import tempfile
from pathlib import Path

import cloudpickle
import hypothesis
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import NAMES, exported, ingested, pets, published, read_cells, wait_until
from hypothesis import HealthCheck, example, given
from hypothesis import strategies as st
from sheets import WORKERS

from crowdgain import InputError
from crowdgain.cli import main
from crowdgain.flows.result import RunResult, kept_labels
from crowdgain.flows.runtime.dask_store import DaskStore
from crowdgain.models.errors import CrowdgainError
from crowdgain.models.settings import Settings
from crowdgain.models.simulation import noisy
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.encode import encode
from crowdgain.tasks.export.summary import check_command
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.ingest.votes.blocks import VoteBlocks, count_by
from crowdgain.tasks.inspect import inspect_votes
from crowdgain.tasks.train import train

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


class PicklingStore(DiskStore):
    """Like Dask's, it refuses a function that refers to the whole job."""

    def fetch(self, function, *arguments):
        return super().fetch(cloudpickle.loads(cloudpickle.dumps(function)), *arguments)


ON_DASK = pytest.param("dask", marks=[pytest.mark.server, pytest.mark.xdist_group("stores")])


@pytest.fixture(params=["disk", ON_DASK])
def store(request, tmp_path):
    if request.param == "disk":
        return PicklingStore()
    return DaskStore(request.getfixturevalue("client"))


def sharded(votes, n_files=3):
    """An item's votes end up in several files."""
    votes = votes.sample(frac=1, random_state=0)
    for number in range(n_files):
        votes[number::n_files].to_parquet(
            f"votes-{number}.parquet", index=False, row_group_size=150
        )
    return {"votes": str(Path("votes-*.parquet").absolute())}


def messy():
    votes, _, truth = pets(400)
    votes.loc[::11, "label"] = None
    votes.loc[1::13, "label"] = "Dog"
    votes.loc[2::170, "label"] = "I am sorry, but I cannot tell."
    votes.loc[votes["item"] == "i7", "label"] = "skip"
    votes = pd.concat([votes, votes[:40].assign(label="owl")]).assign(created_at=1)
    truth.reset_index().to_csv("truth.csv", index=False)
    read = {"abstain": ["skip"], "exclude_workers": ["w3"]}
    return sharded(votes) | {"truth": "truth.csv", "read": read}


def with_features_and_gold():
    votes, items, truth = pets(400)
    items[30:].to_parquet("items.parquet")
    truth[:40].reset_index().to_csv("gold.csv", index=False)
    others = {"items": "items.parquet", "gold": "gold.csv", "export": {"formats": ["jsonl"]}}
    return sharded(votes[:-90]) | others | {"model": {"steps": 15, "rounds": 1}}


def rules():
    rng = np.random.default_rng(0)
    truth, table = rng.integers(3, size=500), {"id": np.arange(500)}
    for rule in range(6):
        fires = rng.random(500) < np.where(truth == rule % 3, 0.4, 0.04)
        table[f"lf_{rule}"] = np.where(fires, rule % 3, -1)
    return sharded(pd.DataFrame(table))


def ratings():
    votes, _, truth = pets(400, 4)
    stars = dict(zip(NAMES, (1, 2, 3), strict=True))
    truth.map(stars).reset_index().to_csv("truth.csv", index=False)
    votes = votes.assign(label=votes["label"].map(stars))
    return sharded(votes) | {"task": "ordinal", "truth": "truth.csv"}


def with_silent_blocks():
    """Whole files and whole blocks have no vote."""
    votes = pets(600)[0]
    votes.loc[votes["item"] < "i4", "label"] = None
    votes[:900].to_parquet("votes-0.parquet")
    votes[900:].to_parquet("votes-1.parquet")
    return {"votes": str(Path("votes-*.parquet").absolute()), "objective": "lsr"}


def by_gradient():
    return sharded(pets(300)[0], 1) | {"objective": "mig-kl"}


def with_known_accuracy():
    return sharded(pets(400)[0]) | {"known_accuracy": "w0=0.9,w1=0.6"}


def as_csv():
    """With quoted separators, quotes and line breaks, in Excel's encoding and line ends."""
    votes, _, truth = pets(400)
    odd = {f"i{number}": f'i,"{number}"\nx' for number in range(0, 400, 7)}
    votes = votes.replace({"item": odd}).sample(frac=1, random_state=0)
    votes.loc[votes.index[::13], "label"] = None
    votes[:700].to_csv("votes-0.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    Path("votes-1.csv").write_text(votes[700:].to_csv(index=False) + "\n\n")
    truth.rename(odd).reset_index().to_csv("truth.csv", index=False)
    return {"votes": str(Path("votes-*.csv").absolute()), "truth": "truth.csv"}


def with_an_audit_and_a_sheet():
    settings = sharded(pets(400)[0])
    truth = pets(400)[2]
    published(Path("first").absolute(), load_config(settings))
    main(["audit", "first", "--n", "60", "--out", "audit.csv"])
    main(["next", "first", "--n", "50", "--out", "next.csv"])
    for name in ("audit.csv", "next.csv"):
        sheet = read_cells(name)
        sheet.assign(label=truth[sheet["item"]].array).to_csv(name, index=False)
    stray = read_cells("next.csv").replace({"next_id": {sheet["next_id"][3]: "id:stray"}})
    stray.to_csv("next.csv", index=False)
    return {"votes": [settings["votes"], "next.csv"], "gold": "audit.csv"}


def run(settings, name, store=None):
    Path(name).mkdir(exist_ok=True)
    return exported(Path(name).absolute(), load_config(settings), store).results


@pytest.mark.parametrize(
    ("job", "store"),
    [
        *((job, "disk") for job in (messy, rules, ratings, with_silent_blocks, by_gradient)),
        *((job, "disk") for job in (with_known_accuracy, as_csv, with_an_audit_and_a_sheet)),
        (with_features_and_gold, "disk"),
        pytest.param(with_features_and_gold, "dask", marks=[*ON_DASK.marks, pytest.mark.benchmark]),
        pytest.param(with_an_audit_and_a_sheet, "dask", marks=ON_DASK.marks),
    ],
    indirect=["store"],
)
def test_blocks_give_what_memory_gives(job, store):
    settings = job()
    alone, found = run(settings, "memory"), run(settings, "blocks", store)
    assert len(found.inputs.votes.blocks) > 1
    assert found.notes.warnings == alone.notes.warnings
    assert found.inputs.notes.votes == alone.inputs.notes.votes
    assert found.metrics.keys() == alone.metrics.keys()
    for name, value in alone.metrics.items():
        # The folds follow the order of the items.
        is_by_folds = name.startswith("audited_") and "largest" not in name
        assert found.metrics[name] == pytest.approx(value, abs=0.05 if is_by_folds else 1e-3), name
    for name in ("labels.parquet", "labels.csv", "workers.csv", "review.csv", "agreement.csv"):
        read = pd.read_csv if name.endswith("csv") else pd.read_parquet
        a, b = (read(f"{folder}/{name}") for folder in ("blocks", "memory"))
        if name == "review.csv":  # rounding decides the order of equals
            a, b = (each.set_index("item").sort_index()[["votes", "n_votes"]] for each in (a, b))
        pd.testing.assert_frame_equal(a, b, atol=1e-3, rtol=1e-3)
    assert set(os.listdir("blocks")) | {"refit.safetensors"} == set(os.listdir("memory"))
    assert check_command(found).startswith("crowdgain audit")


def test_the_next_sheet_finds_the_voters_in_blocks(monkeypatch):
    published(Path("out").absolute(), load_config(sharded(pets(400)[0])))
    main(["next", "out", "--out", "blocks.csv"])
    monkeypatch.setattr(DiskStore, "min_votes", 10**6)
    main(["next", "out", "--out", "memory.csv"])
    assert pd.read_csv("blocks.csv")["already_voted"].notna().all()
    assert Path("blocks.csv").read_text() == Path("memory.csv").read_text()


@hypothesis.settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    labels=st.sampled_from([(-1, 0, 1), (-1, 1), (0, 1, 2)]),
    oddity=st.sampled_from([None, np.nan, -2, -1]),
    odd_row=st.sampled_from([0, 450, 899]),
    shape=st.sampled_from(["wide", "long"]),
    n_files=st.integers(1, 3),
    abstain=st.sampled_from([None, None, None, ["-1"], ["0"]]),
)
@example(labels=(-1, 0, 1), oddity=np.nan, odd_row=899, shape="wide", n_files=1, abstain=None)
@example(labels=(-1, 0, 1), oddity=-2, odd_row=899, shape="wide", n_files=3, abstain=None)
@pytest.mark.slow
def test_blocks_and_memory_read_the_same_votes(
    labels, oddity, odd_row, shape, n_files, abstain, monkeypatch
):
    """One odd cell can change what -1 means, and most pieces never see it."""
    rng = np.random.default_rng(0)
    truth = rng.integers(len(labels), size=900)
    cells = {w: np.array(labels, float)[noisy(truth, 0.8, len(labels), rng)] for w in WORKERS}
    table = pd.DataFrame(cells).rename_axis("item").reset_index()
    if oddity is not None:
        table.loc[odd_row, "ann"] = oddity
    if shape == "long":
        table = table.melt("item", var_name="worker", value_name="label")
    folder = Path(tempfile.mkdtemp(dir=".")).absolute()
    for number, rows in enumerate(np.array_split(table.index, n_files)):
        table.loc[rows].to_parquet(folder / f"{number}.parquet", index=False, row_group_size=100)
    config = Config(read={"abstain": abstain})

    def read(votes, store=None):
        try:
            inputs = ingested(config, store, votes=votes)
        except InputError as error:
            return str(error).partition(": ")[2]
        assert isinstance(inputs.votes, VoteBlocks) == bool(store)
        assert inputs.notes.votes.unexplained == 0
        data = encode(inputs, config.model, folder)
        counts = data.problem.votes.joined(lambda block: block.counts())
        by_worker = data.problem.votes.by_worker
        return (
            dict(zip(data.ids[np.arange(len(counts))], counts.tolist(), strict=True)),
            data.schema.classes,
            by_worker.tolist(),
            inputs.notes.votes,
        )

    assert read(folder, DiskStore()) == read(folder) == read(table)


def test_changes_since_the_last_run_are_counted(store):
    votes = pets(400)[0]
    for name in ("memory", "blocks"):
        run(sharded(votes[60:]), name)
    later = sharded(votes[:-30].assign(label=votes["label"].mask(votes.index < 300, "owl")))
    alone, found = run(later, "memory"), run(later, "blocks", store)
    assert (found.metrics["n_items_added"], found.metrics["n_items_removed"]) == (20, 10)
    assert found.metrics["n_labels_changed"] == alone.metrics["n_labels_changed"] > 30


@pytest.mark.server
@pytest.mark.xdist_group("stores")
def test_a_killed_worker_loses_no_block(client, tmp_path):
    config = load_config(sharded(pets(400)[0]))

    def labels(store, meanwhile):
        inputs = ingest(config.data(), store=store)
        data = encode(inputs, config.model, tmp_path)
        assert data.problem.votes.per_item.sum() == 1200
        meanwhile()
        return train(data, Settings("lsr")).labels().in_memory().posterior

    def kill_one():
        psutil.Process(min(client.run(os.getpid).values())).kill()

    on_dask = labels(DaskStore(client), kill_one)
    np.testing.assert_allclose(on_dask, labels(None, lambda: None), atol=1e-5)


def test_a_result_has_its_labels_after_their_file_is_gone():
    file = Path("blocks/labels.parquet")
    kept = kept_labels(run(sharded(pets()[0]), "blocks", DiskStore()).labels, file.parent)
    expected = pd.read_parquet(file)
    file.unlink()
    pd.testing.assert_frame_equal(RunResult(file.parent, {}, [], "", "", kept).labels, expected)


def test_a_bad_row_far_into_a_file_is_named(store, monkeypatch):
    votes = pets(1000)[0]
    votes.loc[2500, "worker"] = None
    votes.to_parquet("votes.parquet", row_group_size=700)
    data = load_config({"votes": str(Path("votes.parquet").absolute())}).data()
    with pytest.raises(InputError, match=r"votes.parquet, row 2501: the worker .* is blank"):
        ingest(data, store=store)


def test_the_texts_beside_the_votes_are_features_in_blocks_too():
    votes = pets()[0]
    config = load_config(sharded(votes.assign(text="a few words about " + votes["item"])))
    found, expected = ingested(config, DiskStore()), ingested(config)
    assert isinstance(found.votes, VoteBlocks)
    assert found.items["items"].frame().equals(expected.items["items"].frame())


def test_inspect_counts_all_the_blocks(monkeypatch):
    data = load_config(messy()).data()
    in_blocks = inspect_votes(data)
    monkeypatch.setattr(DiskStore, "min_votes", 10**6)
    in_memory = inspect_votes(data)
    assert in_memory[in_memory.index("Counts") : in_memory.index("\nVotes")] in in_blocks
    assert "blocks of items" in in_blocks and "blocks of items" not in in_memory


def test_blocks_on_disk_go_with_their_last_user_or_with_the_next_store():
    Path("home/scratch/blocks-of-a-killed-run").mkdir(parents=True)
    blocks = DiskStore().keep(np.arange, [3, 5])
    assert [block.read().sum() for block in blocks] == [3, 10]
    assert len(list(Path("home/scratch").glob("*/"))) == 1
    del blocks
    assert not os.listdir("home/scratch")


@pytest.mark.server
@pytest.mark.xdist_group("stores")
def test_workers_without_enough_memory_end_in_an_error_and_not_a_hang(tmp_path, monkeypatch):
    monkeypatch.setattr("crowdgain.flows.runtime.dask_store._CHECK_SECONDS", 0.02)
    too_little = {
        "processes": False,
        "protocol": "tcp",
        "memory_limit": "10MB",
        "silence_logs": logging.CRITICAL,
    }
    with LocalCluster(n_workers=1, **LOOPBACK, **too_little) as cluster, Client(cluster) as client:
        wait_until(lambda: "paused" in str(client.scheduler_info()["workers"]))
        with pytest.raises(CrowdgainError, match="paused for want of memory"):
            list(DaskStore(client).fetch(abs, [-1]))


def test_partitions_and_an_item_of_two_columns_are_read_in_blocks(tmp_path):
    votes = pets()[0]
    number = votes["item"].str[1:].astype(int)
    table = votes.drop(columns="item").assign(query=number // 10, doc=number % 10)
    table.to_parquet(tmp_path / "votes", partition_cols=["worker"])
    data = load_config({"votes": "votes", "columns": {"item": ["query", "doc"]}}).data()
    in_blocks = ingest(data, store=DiskStore())
    assert isinstance(in_blocks.votes, VoteBlocks)
    assert count_by(in_blocks.votes, "worker").to_dict() == votes["worker"].value_counts().to_dict()
    assert list(in_blocks.ids.in_memory()) == list(ingest(data).ids)
    assert "23 | 9" in in_blocks.ids.in_memory()
