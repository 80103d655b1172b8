"""Promoting against the real MLflow: the files, the registry and the champion move together."""

import json

import mlflow
import pandas as pd
import pytest
from helpers import exported, pets

from crowdgain import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.environment import tracking_uri
from crowdgain.tasks.export import about_config
from crowdgain.tasks.publish import Workspace, files_in
from crowdgain.tasks.publish.promotion import promote
from crowdgain.tasks.track import track
from crowdgain.tasks.track.connection import TrackingError
from crowdgain.tasks.track.registry import champion_version
from crowdgain.tasks.track.run import Run

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("promotion")]
CLASSES = {"cat": "cat/../kitten", "dog": "cat?..?kitten", "owl": "1.5 owls"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """By objective: the id of a run that was logged and not published, and its files."""
    votes, _, truth = pets()
    tables = {"votes": votes.replace({"label": CLASSES}), "truth": truth.map(CLASSES)}
    found = {}
    for objective in ("auto", "majority"):
        folder = tmp_path_factory.mktemp(objective)
        config = Config(objective=objective, export={"formats": ["jsonl", "huggingface"]})
        staged = exported(folder, config, **tables)
        with Run.start("promotion", objective, {}) as run:
            staged.manifest.update(about_config(config, objective), mlflow_run_id=run.id)
            track(run, staged)
        found[objective] = run.id, {name: (folder / name).read_bytes() for name in files_in(folder)}
    return found


@pytest.fixture
def config(tmp_path):
    name = {"model_name": tmp_path.name}
    return Config(out=str(tmp_path / "out"), tracking=name, schedule={"keep": 3})


@pytest.fixture
def client():
    return mlflow.MlflowClient(tracking_uri(), tracking_uri())


def state(config, client):
    name = config.tracking.model_name
    out = config.out_path()
    files = {n: (out / n).read_bytes() for n in Workspace(out).listed_files()}
    versions = sorted(
        int(each.version) for each in client.search_model_versions(f"name = '{name}'")
    )
    return files, versions, champion_version(name)


def test_a_run_is_published_whole_and_keeps_its_version(runs, config, client):
    for objective, versions, champion in [
        ("auto", [1], 1),
        ("majority", [1, 2], 2),
        ("auto", [1, 2], 1),
    ]:
        run_id, expected = runs[objective]
        lines = promote(config, run_id)
        files, *registry = state(config, client)
        manifest = json.loads(files.pop("manifest.json"))
        assert (files, registry) == (expected, [versions, champion])
        assert (manifest["mlflow_run_id"], manifest["model_version"]) == (run_id, champion)
        assert (("Next", 'objective: "majority"') in lines) == (objective == "majority")
    assert sorted(path.name for path in (config.out_path() / "history").iterdir()) == ["1", "2"]


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("failing", ["files", "interrupt", "alias"])
def test_a_fault_leaves_everything_as_it_was(failing, is_first, runs, config, client, monkeypatch):
    if not is_first:
        promote(config, runs["auto"][0])
    before = state(config, client)
    error = KeyboardInterrupt if failing == "interrupt" else OSError
    owner, name = Workspace, "publish"
    if failing == "alias":
        owner, name = mlflow.MlflowClient, "set_registered_model_alias"
    real = getattr(owner, name)

    def fail_once(*arguments):
        monkeypatch.setattr(owner, name, real)
        raise error

    monkeypatch.setattr(owner, name, fail_once)
    with pytest.raises(TrackingError if failing == "alias" else error):
        promote(config, runs["majority"][0])
    assert state(config, client) == before


def test_someones_work_stops_it_before_the_registry_changes(runs, config, client):
    promote(config, runs["auto"][0])
    (config.out_path() / "labels.csv").write_text("an afternoon's work")
    before = state(config, client)
    with pytest.raises(InputError, match="someone has changed this"):
        promote(config, runs["majority"][0])
    assert state(config, client) == before


def test_what_cannot_be_promoted_is_said(config):
    with pytest.raises(InputError, match="has no run 0123"):
        promote(config, "0123")
    run = Run.start("promotion", "compare", {})
    with pytest.raises(InputError, match="marked as running"):
        promote(config, run.id)
    run.end("FINISHED")
    with pytest.raises(InputError, match="if it is a comparison"):
        promote(config, run.id)


def test_each_class_has_its_share_and_its_f1_whatever_its_name(runs, client, tmp_path):
    from sklearn.metrics import f1_score

    run_id, files = runs["auto"]
    (tmp_path / "labels.csv").write_bytes(files["labels.csv"])
    labels = pd.read_csv(tmp_path / "labels.csv", index_col="item")
    metrics = client.get_run(run_id).data.metrics
    truth = pets()[2].map(CLASSES)[labels.index]
    f1 = [value for name, value in metrics.items() if name.startswith("f1/")]
    assert sorted(f1) == pytest.approx(sorted(f1_score(truth, labels["label"], average=None)))
    assert metrics["share/1.5 owls"] == pytest.approx(labels["p_1.5 owls"].mean(), abs=1e-5)
    assert sum(v for name, v in metrics.items() if name.startswith("blend/")) == pytest.approx(1)
