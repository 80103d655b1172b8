"""Scheduled runs, and calls from a flow of the user's, on real Prefect servers."""

import http.server
import itertools
import json
import re
import shutil
import signal
import sys
import threading

import pandas as pd
import psutil
import pytest
from helpers import ROOT, pets, request, wait_until, write_pets

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("schedule")]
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


def test_skipping_the_gate_and_bad_input(served, prefect_server):
    cli = served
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


@pytest.mark.parametrize("answers", [[503, 200], [403]], ids=["passing", "lasting"])
def test_only_a_passing_fault_is_retried(answers, served):
    body, waiting = pets()[0].to_csv(index=False).encode(), list(answers)

    class Votes(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(waiting.pop(0))
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Votes) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/votes.csv"
        (served.folder / "run.yaml").write_text(f"votes: {url}\nout: out\nobjective: majority")
        done = served.call([sys.executable, "-c", CALL])
        server.shutdown()
    assert done.stdout.split()[-1] == ("Completed" if 200 in answers else "Failed")
    assert (waiting, done.stderr.count("ingest ...")) == ([], len(answers))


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


OWN_FLOW = """
from prefect import flow
from crowdgain.flows import run_flow

@flow
def weekly():
    result = run_flow({"votes": "votes.csv", "items": "items.csv", "out": "out"})
    return len(result.labels), result.metrics["n_workers"], result.mlflow_run_id

print(*weekly())
"""


def test_a_users_flow_gets_the_result_and_prefect_has_the_graph(served, prefect_server):
    write_pets(served.folder)
    printed = served.call([sys.executable, "-c", OWN_FLOW]).stdout.split()[-3:]
    manifest = served.manifest()
    assert printed == ["240", "9", manifest["mlflow_run_id"]]

    def edges():
        url = f"{prefect_server}/flow_runs/{manifest['prefect_flow_run_id']}/graph"
        nodes = json.loads(request(url))
        names = {node["id"]: node["name"].split("-")[0] for node in nodes}
        return len(nodes) == 8 and {
            (names[above["id"]], names[node["id"]])
            for node in nodes
            for above in node["upstream_dependencies"]
        }

    chain = "ingest encode train evaluate export publish track".split()
    beside = {("ingest", "evaluate"), ("ingest", "connect"), ("connect", "track")}
    assert wait_until(edges) == {*itertools.pairwise(chain), *beside}
