"""Scheduled runs on real Prefect servers."""

import json
import re
import shutil
import signal
import sys

import pandas as pd
import psutil
import pytest
from helpers import ROOT, pets, request, wait_until

pytestmark = pytest.mark.xdist_group("schedule")
CALL = """
from crowdgain.flows.scheduled import scheduled_flow
print(scheduled_flow("run.yaml", return_state=True).name)
"""


def prepare(cli, name):
    (cli.folder / "votes").mkdir()
    votes, _, _ = pets()
    votes[:600].to_csv(cli.folder / "votes/1.csv", index=False)
    (cli.folder / "run.yaml").write_text(
        f"votes: votes/*.csv\nout: out\ntracking: {{model_name: {name}}}"
    )
    return votes


def champion(cli, name):
    return int(cli.mlflow().get_model_version_by_alias(name, "champion").version)


def test_a_schedule_fires_twice_and_picks_up_a_new_file(cli):
    votes, log = prepare(cli, "twice"), cli.folder / "log"
    with cli.background(cli.command("schedule", "run.yaml", "--cron", "* * * * *")) as process:
        wait_until(lambda: "version 1 is now" in log.read_text(), 200)
        assert len(pd.read_parquet(cli.folder / "out/labels.parquet")) == 200
        votes[600:].to_csv(cli.folder / "votes/2.csv", index=False)
        wait_until(lambda: "version 2 is now" in log.read_text(), 200)
        assert len(pd.read_parquet(cli.folder / "out/labels.parquet")) == 240
        assert re.search(r"\d+ changed since the last run; 40 items added", log.read_text())
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        process.wait(90)
        wait_until(
            lambda: (
                not any(child.is_running() and child.status() != "zombie" for child in children)
            ),
            30,
        )
    assert champion(cli, "twice") == 2


def test_skipping_the_gate_and_bad_input(cli, prefect_server):
    cli.environment |= {
        "PREFECT_API_URL": prefect_server,
        "PREFECT_HOME": str(cli.folder),
        "PREFECT_LOGGING_LEVEL": "CRITICAL",
    }
    votes = prepare(cli, "gated")

    def tick():
        done = cli.call([sys.executable, "-c", CALL])
        return done.stdout.split()[-1], done.stderr

    assert tick()[0] == "Completed"
    manifest = cli.manifest()
    flow_run = json.loads(request(f"{prefect_server}/flow_runs/{manifest['prefect_flow_run_id']}"))
    assert f"mlflow:{manifest['mlflow_run_id']}" in flow_run["tags"]
    assert b"differ from majority vote" in request(
        f"{prefect_server}/artifacts/crowdgain-summary/latest"
    )

    (cli.folder / "votes/1.csv").touch()
    assert tick()[0] == "Skipped"

    votes.assign(label=votes["label"].map({"cat": "dog", "dog": "owl", "owl": "cat"})).to_csv(
        cli.folder / "votes/2.csv", index=False
    )
    assert tick()[0] == "HeldBack"
    assert (cli.manifest(), champion(cli, "gated")) == (manifest, 1)
    assert cli.mlflow().get_model_version("gated", "2").tags["gate"].startswith("failed")
    cli("predict", "models:/gated@champion", "--votes", "votes/1.csv", "--out", "again.csv")
    assert pd.read_csv(cli.folder / "again.csv")["label"].equals(
        pd.read_csv(cli.folder / "out/labels.csv")["label"]
    )

    (cli.folder / "votes/2.csv").write_text("")
    state, errors = tick()
    assert (state, "2.csv: the file is empty" in errors) == ("Failed", True)


RETRIED = """
from prefect import flow
from crowdgain import InputError
from crowdgain.tasks.steps import retrying, step

def tries(error):
    calls = []
    def work():
        calls.append(1)
        if len(calls) == 1:
            raise error
    try:
        with retrying():
            step("work", work)
    except InputError:
        pass
    return len(calls)

print(flow(lambda: [tries(ConnectionResetError()), tries(InputError("bad"))])())
"""


def test_passing_faults_are_retried_and_bad_input_is_not(cli, prefect_server):
    cli.environment |= {
        "PREFECT_API_URL": prefect_server,
        "PREFECT_HOME": str(cli.folder),
        "PREFECT_LOGGING_LEVEL": "CRITICAL",
    }
    assert (
        cli.call([sys.executable, "-c", f"import crowdgain.flows\n{RETRIED}"]).stdout.strip()
        == "[2, 1]"
    )


def test_prefect_yaml_deploys_to_a_work_pool(cli, prefect_server):
    cli.environment |= {
        "PREFECT_API_URL": prefect_server,
        "PREFECT_HOME": str(cli.folder),
        "DO_NOT_TRACK": "1",
        "PWD": str(cli.folder),
    }
    for name in ("configs", "examples", "flows"):
        shutil.copytree(ROOT / name, cli.folder / name)
    shutil.copy(ROOT / "prefect.yaml", cli.folder)
    cli.call(["prefect", "work-pool", "create", "crowdgain", "--type", "process"])
    cli.call(["prefect", "--no-prompt", "deploy", "--all"])
    cli.call(["prefect", "deployment", "run", "crowdgain-scheduled/nightly"])
    with cli.background(["prefect", "worker", "start", "--pool", "crowdgain"]):
        wait_until(lambda: "is now models:/tickets@champion" in (cli.folder / "log").read_text())
    assert len(pd.read_parquet(cli.folder / "out/schedule/labels.parquet")) == 300


def test_a_bad_cron_expression(cli):
    prepare(cli, "never")
    assert "five fields" in cli("schedule", "run.yaml", "--cron", "daily", status=2).stderr
