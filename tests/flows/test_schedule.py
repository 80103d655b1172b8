"""Scheduled runs, and calls from a flow of the user's, on real Prefect servers."""

import http.server
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import pandas as pd
import psutil
import pytest
from helpers import (
    HOLDING,
    ROOT,
    Cli,
    gone,
    pets,
    request,
    running,
    serving,
    wait_until,
    write_pets,
)

from crowdgain.cli import main

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("schedule")]
# One process for all the ticks, since the imports take longer than a run.
TICKS = """
import sys
from crowdgain.flows.scheduled import scheduled_flow

for line in sys.stdin:
    exec(line)
    print("done", flush=True)
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory, home, prefect_server):
    cli = Cli(tmp_path_factory.mktemp("ticks"), home).using(prefect_server)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with running([sys.executable, "-c", TICKS], env=cli.environment, text=True, **pipes) as process:

        def call(code):
            print(code, file=process.stdin, flush=True)
            printed = "".join(itertools.takewhile("done\n".__ne__, process.stdout))
            assert "Traceback" not in printed, printed
            return printed

        yield call


@pytest.fixture
def tick(python, cli):
    """Runs the schedule's flow once, and returns the outcome and message of its line."""

    def run():
        run.printed = python(f"scheduled_flow({str(cli.folder / 'run.yaml')!r}, return_state=True)")
        return re.search(r"(?m)^\d{4}-\d\d-\d\d [\d:]{8} UTC  (\w+): (.*)", run.printed).groups()

    return run


@contextmanager
def webhook(python):
    """A notification block called `alerts`, and the messages that arrive through it."""
    received = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with serving(Hook) as url:
        python(
            "from prefect.blocks.notifications import CustomWebhookNotificationBlock as B; "
            f"B(name='a', url='{url}', json_data={{'subject': '{{{{subject}}}}'}})"
            ".save('alerts', overwrite=True)"
        )
        yield received


def prepare(cli, name, more=""):
    (cli.folder / "votes").mkdir()
    votes, _, _ = pets()
    votes[:600].to_csv(cli.folder / "votes/1.csv", index=False)
    (cli.folder / "run.yaml").write_text(
        f"votes: votes/*.csv\nout: out\ntracking: {{model_name: {name}}}\n{more}"
    )
    return votes


def champion(cli, name):
    return int(cli.mlflow().get_model_version_by_alias(name, "champion").version)


@pytest.mark.benchmark
def test_a_schedule_outlives_kills(tmp_path):
    cli, log = Cli(tmp_path, tmp_path / "home"), tmp_path / "log"
    prepare(cli, "killed", "items: items.csv\nmodel: {network: 'holding.py:network', steps: 5}")
    pets()[1].to_csv(tmp_path / "items.csv", index=False)
    (tmp_path / "holding.py").write_text(HOLDING)
    (tmp_path / "hold").touch()

    def statuses():
        client = cli.mlflow()
        experiment = client.get_experiment_by_name("crowdgain").experiment_id
        return [run.info.status for run in client.search_runs([experiment])][::-1]

    @contextmanager
    def in_training(cron):
        (tmp_path / "held").unlink(missing_ok=True)
        with cli.background(cli.command("schedule", "run.yaml", "--cron", cron)) as process:
            api = wait_until(lambda: re.search(r"Prefect: (\S+)\n", log.read_text()))[1] + "/api"
            (deployment,) = json.loads(request(f"{api}/deployments/filter", {}))
            assert deployment["global_concurrency_limit"] is None
            start_now = f"{api}/deployments/{deployment['id']}/create_flow_run"
            request(start_now, {"state": {"type": "SCHEDULED"}})
            wait_until((tmp_path / "held").exists)
            children = psutil.Process(process.pid).children(recursive=True)
            yield process, api, deployment
            process.wait(90)
            assert gone(children)

    with in_training("0 0 29 2 *") as (process, api, deployment):
        # As the first release left a home: a limit, whose one slot is never given back.
        request(f"{api}/deployments/{deployment['id']}", {"concurrency_limit": 1}, "PATCH")
        limit = f"{api}/v2/concurrency_limits/deployment:{deployment['id']}"
        request(limit, {"active_slots": 1}, "PATCH")
        process.kill()
    assert statuses() == ["RUNNING"]

    with in_training("0 0 29 2 *") as (process, api, _):
        assert "UTC  Crashed: the run" in log.read_text()
        runs = json.loads(request(f"{api}/flow_runs/filter", {}))
        started = sorted(run["state_type"] for run in runs if run["start_time"])
        assert (started, statuses()) == (["CRASHED", "RUNNING"], ["KILLED", "RUNNING"])
        os.killpg(process.pid, signal.SIGTERM)
    assert statuses() == ["KILLED", "KILLED"]

    (tmp_path / "hold").unlink()
    with cli.background(cli.command("schedule", "run.yaml", "--cron", "* * * * *")) as process:
        wait_until(lambda: "UTC  Completed: version 1 is now" in log.read_text(), 200)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        process.wait(90)
        assert gone(children)
    assert (champion(cli, "killed"), "Traceback" in log.read_text()) == (1, False)


def test_a_hold_stays_visible_and_is_told_once(cli, tick, python, prefect_server):
    schedule = "schedule: {settle_seconds: 0, notify: custom-webhook/alerts}"
    votes, second = prepare(cli, "gated", schedule), cli.folder / "votes/2.csv"
    with webhook(python) as received:
        assert tick() == ("Completed", "version 1 is now models:/gated@champion")
        manifest = cli.manifest()
        url = f"{prefect_server}/flow_runs/{manifest['prefect_flow_run_id']}"
        assert f"mlflow:{manifest['mlflow_run_id']}" in json.loads(request(url))["tags"]
        summary = request(f"{prefect_server}/artifacts/crowdgain-summary/latest")
        assert b"differ from majority vote" in summary

        (cli.folder / "votes/1.csv").touch()
        assert tick()[0] == "Skipped"

        second.write_text(votes[600:].to_csv(index=False)[:-2])  # ends inside a label
        held = tick()
        assert held[0] == "HeldBack"
        assert f"{votes['label'].iloc[-1][:2]!r} is the start of a class" in held[1]
        assert tick() == held
        assert "train ..." not in tick.printed
        assert (cli.manifest(), champion(cli, "gated")) == (manifest, 1)
        client = cli.mlflow()
        versions = [client.get_model_version("gated", number) for number in "12"]
        assert versions[1].tags["gate"].startswith("failed")
        names = [client.get_run(each.run_id).info.run_name.split(" on ")[0] for each in versions]
        assert re.fullmatch(
            r"([\d-]{10} \d\d:\d\d) auto,held back: [\d :-]{16} auto", ",".join(names)
        )

        config = (cli.folder / "run.yaml").read_text()
        (cli.folder / "run.yaml").write_text("votes: [")
        assert tick()[0] == "Failed"
        (cli.folder / "run.yaml").write_text(config)

        votes[600:].to_csv(second, index=False)
        assert tick()[0] == "Completed"
        assert "40 items added" in tick.printed and "it cannot see" in tick.printed
    told = [message["subject"].split()[-1] for message in received]
    assert told == ["HeldBack", "Failed", "recovered"]


def test_a_file_that_was_cut_at_a_line_end_is_held_until_that_is_allowed(cli, tick):
    votes = prepare(cli, "cut", "objective: majority\nschedule: {settle_seconds: 0}")
    second = votes[:600:3].assign(worker="late")
    second.to_csv(cli.folder / "votes/2.csv", index=False)
    assert tick()[0] == "Completed"
    second[:100].to_csv(cli.folder / "votes/2.csv", index=False)
    outcome, message = tick()
    assert (outcome, champion(cli, "cut")) == ("HeldBack", 1)
    assert "100 of the 800 votes behind the published labels are gone" in message
    config = cli.folder / "run.yaml"
    config.write_text(config.read_text().replace("cut}", "cut, gate: {max_lost: 0.2}}"))
    assert (tick()[0], champion(cli, "cut")) == ("Completed", 3)


def test_a_held_back_run_is_promoted_and_then_stays(cli, tick):
    votes = prepare(cli, "accepted", "objective: majority\nschedule: {settle_seconds: 0}")
    assert tick()[0] == "Completed"
    first = cli.manifest()["mlflow_run_id"]
    votes[:300].to_csv(cli.folder / "votes/1.csv", index=False)
    outcome, message = tick()
    held = re.search(r"crowdgain promote CONFIG (\w+)", message)[1]
    main(["promote", str(cli.folder / "run.yaml"), first])
    assert (outcome, tick()[0], champion(cli, "accepted")) == ("HeldBack", "HeldBack", 1)
    main(["promote", str(cli.folder / "run.yaml"), held])
    assert (tick()[0], champion(cli, "accepted")) == ("Skipped", 2)
    assert len(pd.read_csv(cli.folder / "out/labels.csv")) == 100
    assert "changes.csv" in cli.manifest()["files"]
    votes[:330].to_csv(cli.folder / "votes/1.csv", index=False)
    assert (tick()[0], champion(cli, "accepted")) == ("Completed", 3)


def test_small_losses_add_up_until_the_votes_return_or_someone_accepts_them(cli, tick):
    votes = prepare(cli, "slow", "objective: majority\nschedule: {settle_seconds: 0}")
    second = votes[:600:3].assign(worker="late")

    def with_votes(n):
        second[:n].to_csv(cli.folder / "votes/2.csv", index=False)
        return tick()

    assert [with_votes(n)[0] for n in (200, 170, 200, 170)] == ["Completed"] * 4
    outcome, message = with_votes(140)
    assert outcome == "HeldBack"
    assert "60 of the 800 votes" in message and "30 of them in earlier runs" in message
    config = cli.folder / "run.yaml"
    strict = config.read_text()
    for text in (strict.replace("slow}", "slow, gate: {max_lost: 0.1}}"), strict):
        config.write_text(text)
        assert tick()[0] == "Completed"


def test_a_champion_that_was_moved_or_a_changed_output_is_said_in_red(cli, tick, python):
    votes = prepare(cli, "moved", "objective: majority\nschedule: {settle_seconds: 0, keep: 2}")
    assert tick()[0] == "Completed"
    votes[600:630].to_csv(cli.folder / "votes/2.csv", index=False)
    assert tick()[0] == "Completed"
    cli.mlflow().set_registered_model_alias("moved", "champion", 1)
    outcome, message = tick()
    assert outcome == "Diverged"
    assert re.search("champion is version 1, but .* has version 2; .*--to 1", message)
    state = f"scheduled_flow({str(cli.folder / 'run.yaml')!r}, return_state=True)"
    assert "FAILED" in python(f"print({state}.type)")
    cli.mlflow().set_registered_model_alias("moved", "champion", 2)
    (cli.folder / "out/labels.csv").write_text("an afternoon's work")
    assert tick()[0] == "Skipped"
    votes[600:660].to_csv(cli.folder / "votes/2.csv", index=False)
    outcome, message = tick()
    assert (outcome, champion(cli, "moved")) == ("Failed", 2)
    assert "labels.csv: someone has changed this" in message


def test_a_file_that_is_being_written_waits(cli, tick):
    votes = prepare(cli, "waiting", "objective: majority\nschedule: {settle_seconds: 0.1}")
    with (cli.folder / "votes/2.csv").open("w") as file:
        print(votes[600:].to_csv(index=False)[:99], end="", file=file, flush=True)
        outcomes = [tick() for _ in range(4)]
    assert outcomes[0] == ("Waiting", f"{cli.folder}/votes/2.csv is still being written")
    assert "settle_seconds" in outcomes[3][1]
    assert not (cli.folder / "out").exists()


def test_versions_are_kept_and_can_be_rolled_back(cli, tick):
    more = "objective: majority\nschedule: {settle_seconds: 0, keep: 2}"
    votes, out = prepare(cli, "kept", more), cli.folder / "out"
    for end in (630, 660, 690):
        votes[600:end].to_csv(cli.folder / "votes/2.csv", index=False)
        assert tick()[0] == "Completed"
    assert sorted(path.name for path in (out / "history").iterdir()) == ["2", "3"]
    assert "only 2, 3" in cli("rollback", "run.yaml", "--to", 1, status=2).stderr
    cli("rollback", "run.yaml")
    assert (len(pd.read_parquet(out / "labels.parquet")), champion(cli, "kept")) == (220, 2)
    assert cli.manifest() == cli.manifest("out/history/2")
    assert "rolled back to version 2" in tick()[1]
    cli("predict", "models:/kept@champion", "--votes", "votes/1.csv", "--out", "again.csv")
    again, labels = (pd.read_csv(cli.folder / name) for name in ("again.csv", "out/labels.csv"))
    assert again["label"].equals(labels["label"][:200])


@pytest.mark.parametrize("answers", [[503, 200], [403]], ids=["passing", "lasting"])
def test_only_a_passing_fault_is_retried(answers, cli, tick):
    body, waiting = pets()[0].to_csv(index=False).encode(), list(answers)

    class Votes(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(waiting.pop(0))
            self.end_headers()
            self.wfile.write(body)

    with serving(Votes) as url:
        config = f"votes: {url}/votes.csv?sig=s3cret\nout: out\nobjective: majority"
        (cli.folder / "run.yaml").write_text(config)
        assert tick()[0] == ("Completed" if 200 in answers else "Failed")
    assert (waiting, tick.printed.count("ingest ...")) == ([], len(answers))
    assert "s3cret" not in tick.printed


@pytest.mark.benchmark
def test_a_work_pool_needs_no_checkout(served):
    cli, log = served, served.folder / "log"
    cli.environment.pop("PWD", None)
    for name in ("configs", "examples"):
        shutil.copytree(ROOT / name, cli.folder / name)
    shutil.copy(ROOT / "prefect.yaml", cli.folder)
    prepare(cli, "pooled", "objective: majority")
    cli.call(["prefect", "work-pool", "create", "crowdgain", "--type", "process"])
    cli.call(["prefect", "--no-prompt", "deploy", "--all"])
    printed = cli("schedule", "run.yaml", "--cron", "0 0 29 2 *", "--work-pool", "crowdgain").stdout
    assert len(re.findall(r"\d{4}-02-29 00:00", printed)) == 3
    api = cli.environment["PREFECT_API_URL"]
    for each in json.loads(request(f"{api}/deployments/filter", {})):
        request(f"{api}/deployments/{each['id']}/create_flow_run", {"state": {"type": "SCHEDULED"}})
    with cli.background(["env", "--chdir=/", "prefect", "worker", "start", "--pool", "crowdgain"]):
        wait_until(lambda: log.read_text().count("UTC  ") == 2)
    assert len(pd.read_parquet(cli.folder / "out/schedule/labels.parquet")) == 300, log.read_text()
    assert champion(cli, "pooled") == 1


@pytest.mark.benchmark
def test_of_more_missed_runs_than_one_page_holds_only_the_last_stays(python, prefect_server):
    flow = json.loads(request(f"{prefect_server}/flows/", {"name": "outage"}))["id"]
    body = {"name": "outage", "flow_id": flow}
    deployment = json.loads(request(f"{prefect_server}/deployments/", body))["id"]
    for time in pd.date_range("2020-01-01", periods=210, freq="h", tz="UTC"):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": time.isoformat()}}
        url = f"{prefect_server}/deployments/{deployment}/create_flow_run"
        last = json.loads(request(url, {"state": state}))["id"]
    python(f"from crowdgain.flows import schedule; schedule._cancel_missed({deployment!r})")
    scheduled = {"state": {"type": {"any_": ["SCHEDULED"]}}}
    wanted = {"deployments": {"id": {"any_": [deployment]}}, "flow_runs": scheduled}
    left = json.loads(request(f"{prefect_server}/flow_runs/filter", wanted))
    assert [run["id"] for run in left] == [last]


def test_a_bad_cron_expression(served):
    cli = served
    prepare(cli, "never")
    assert "five fields" in cli("schedule", "run.yaml", "--cron", "daily", status=2).stderr


OWN_FLOW = """
import os
from crowdgain.flows import run_flow
import mlflow
from prefect import flow, runtime, tags

def state():
    run_id = mlflow.active_run().info.run_id
    of_mlflow = mlflow.get_tracking_uri(), run_id, mlflow.last_logged_model()
    settings = {k: v for k, v in os.environ.items() if k.startswith(("MLFLOW", "PREFECT"))}
    return of_mlflow, settings, runtime.flow_run.id, runtime.flow_run.tags

@flow
def weekly():
    before = state()
    config = {"votes": os.environ["VOTES"], "items": "items.csv", "out": "out"}
    result = run_flow.with_options(retries=1)(config)
    assert state() == before
    mlflow.log_metric("own", 1)
    return len(result.labels), result.metrics["n_workers"], result.mlflow_run_id

own = mlflow.set_experiment("mine")
with tags("mine"), mlflow.start_run() as run:
    found = weekly()
assert mlflow.get_run(run.info.run_id).data.metrics == {"own": 1}
with mlflow.start_run() as run:
    assert run.info.experiment_id == own.experiment_id
print(*found)
"""


@pytest.mark.parametrize("has_one_store", [False, pytest.param(True, marks=pytest.mark.benchmark)])
def test_a_users_flow_keeps_its_state_and_gets_the_result_and_the_graph(
    has_one_store, served, prefect_server
):
    write_pets(served.folder)
    if has_one_store:
        served.environment["MLFLOW_TRACKING_URI"] = f"sqlite:///{served.folder}/both.db"
    with serving(partial(http.server.SimpleHTTPRequestHandler, directory=served.folder)) as url:
        served.environment["VOTES"] = f"{url}/votes.csv?sig=s3cret"
        printed = served.call([sys.executable, "-c", OWN_FLOW]).stdout.split()[-3:]
    manifest = served.manifest()
    stored = json.loads(request(f"{prefect_server}/flow_runs/{manifest['prefect_flow_run_id']}"))
    assert stored["parameters"]["config"]["votes"] == f"{url}/votes.csv"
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


def test_a_new_batch_is_read_as_the_published_one_was(cli, tick):
    prepare(cli, "kept-reading")
    votes = pets()[0]
    wide = votes.pivot(index="item", columns="worker", values="label").reset_index()
    wide.assign(hint="none").to_csv(cli.folder / "votes/1.csv", index=False)
    assert tick()[0] == "Completed"
    wide.assign(hint=wide.iloc[::-1, 1].array).to_csv(cli.folder / "votes/1.csv", index=False)
    assert tick()[0] == "Completed"
    assert set(pd.read_csv(cli.folder / "out/workers.csv")["worker"]) == set(votes["worker"])
    manifest = json.loads((cli.folder / "out/manifest.json").read_text())
    assert manifest["readings"][0]["format"] == "wide"
