"""Nothing is lost when a run is killed, interrupted, short of disk or cut off from MLflow."""

import resource
import shutil
import signal

import pandas as pd
import psutil
import pytest
from helpers import HOLDING, Cli, free_port, gone, wait_for_url, wait_until, write_pets

import crowdgain

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("faults")]


@pytest.fixture(scope="module")
def first(tmp_path_factory, home, prefect_server):
    cli = Cli(tmp_path_factory.mktemp("first"), home).using(prefect_server)
    cli("run", *write_pets(cli.folder), "--objective", "majority", "--out", "out")
    return cli.folder / "out"


@pytest.fixture
def run(cli, first):
    """The arguments of a second run into a folder that already holds one."""
    shutil.copytree(first, cli.folder / "out")
    (cli.folder / "holding.py").write_text(HOLDING)
    return ["run", *write_pets(cli.folder), "--network", "holding.py:network", "--out", "out"]


def outputs(out):
    return {
        path.relative_to(out): path.read_bytes()
        for path in out.rglob("*")
        if path.is_file() and ".crowdgain" not in path.parts
    }


def newest(cli):
    client = cli.mlflow()
    return client.search_runs(
        [client.get_experiment_by_name("crowdgain").experiment_id], max_results=1
    )[0].info


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT], ids=["SIGKILL", "Ctrl-C"])
def test_a_signal_in_training(sent, cli, run, first):
    (cli.folder / "hold").touch()
    with cli.background(cli.command(*run)) as process:
        wait_until((cli.folder / "held").exists)
        servers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(sent)
        assert process.wait(60) == (130 if sent == signal.SIGINT else -9)
        assert servers and gone(servers)
    assert outputs(cli.folder / "out") == outputs(first)
    if sent == signal.SIGINT:
        assert newest(cli).status == "KILLED"
        assert "Traceback" not in (cli.folder / "log").read_text()
    else:
        (cli.folder / "hold").unlink()
        killed = newest(cli).run_id
        assert "resumed from its checkpoint" in cli(*run).stderr
        assert cli.manifest()["objective"] == "auto"
        assert cli.mlflow().get_run(killed).info.status == "KILLED"


@pytest.mark.usefixtures("served")
def test_sigkill_in_export(cli, run, first):
    with cli.background(cli.command(*run, "--export", "huggingface")) as process:
        wait_until((cli.folder / "out/.crowdgain/new/labels.csv").exists)
        process.kill()
    assert outputs(cli.folder / "out") == outputs(first)
    assert "changed since the last run" in cli(*run).stdout


@pytest.mark.usefixtures("served")
def test_a_full_disk(cli, run, first):
    write_pets(cli.folder, n=60_000, votes_an_item=2)
    limit = max(3 * 10**6, 2 * max(path.stat().st_size for path in cli.home.rglob("*.db*")))
    items = pd.read_csv(cli.folder / "items.csv").assign(note_id="x" * (limit // 50_000))
    items.to_csv(cli.folder / "items.csv", index=False)

    def shrink():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    error = cli.call(cli.command(*run, "--export", "jsonl"), status=1, preexec_fn=shrink).stderr
    assert "the disk is full" in error
    assert outputs(cli.folder / "out") == outputs(first)
    assert list((cli.folder / "out/.crowdgain/checkpoints").rglob("*.safetensors"))


@pytest.mark.usefixtures("served")
def test_mlflow_is_down_at_the_start(cli, run, first):
    cli.environment["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{free_port()}"
    assert "cannot reach MLflow" in cli(*run, status=1).stderr
    assert outputs(cli.folder / "out") == outputs(first)


@pytest.mark.usefixtures("served")
def test_mlflow_goes_down_in_training(cli, run):
    port = free_port()
    server = [
        "mlflow",
        "server",
        "--backend-store-uri",
        f"sqlite:///{cli.home}/mlflow.db",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    cli.environment |= {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_MODEL_CATALOG_URI": "",
    }
    (cli.folder / "hold").touch()
    with cli.background(server, "server.log") as mlflow:
        wait_for_url(f"http://127.0.0.1:{port}/health")
        cli.environment["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{port}"
        with cli.background(cli.command(*run)) as process:
            wait_until((cli.folder / "held").exists)
            assert newest(cli).status == "RUNNING"
            for each in (*psutil.Process(mlflow.pid).children(recursive=True), mlflow):
                each.kill()
            (cli.folder / "hold").unlink()
            assert process.wait(90) == 1
    assert "the labels and the model are safe" in (cli.folder / "log").read_text()
    assert cli.manifest()["objective"] == "auto"


@pytest.mark.benchmark
def test_two_first_runs_at_once(tmp_path):
    cli = Cli(tmp_path, tmp_path / "home")
    run = ["run", *write_pets(tmp_path), "--out", "out", "--objective"]
    with (
        cli.background(cli.command(*run, "lsr"), "a") as a,
        cli.background(cli.command(*run, "mig-kl"), "b") as b,
    ):
        assert (a.wait(200), b.wait(200)) == (0, 0), (tmp_path / "a").read_text() + (
            tmp_path / "b"
        ).read_text()
    model = crowdgain.CrowdModel.load(tmp_path / "out/model")
    assert model.objective == cli.manifest()["objective"]
    assert cli.manifest()["metrics"]["n_labels_before"] == 240
