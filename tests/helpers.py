"""Simulated data, and real processes on loopback."""

import http.server
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import warm

import crowdgain
from crowdgain.models.simulation import blobs, open_crowd
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.publish import workspace

ROOT = Path(__file__).parent.parent
NAMES = np.array(["cat", "dog", "owl"])
# A network that stops in training for as long as the file `hold` exists.
HOLDING = """
import os, time, torch

def network(n_features, n_classes):
    while os.path.exists("hold"):
        open("held", "w").close()
        time.sleep(0.05)
    return torch.nn.Linear(n_features, n_classes)
"""


def pets(n=240, votes_an_item=3, apart=3.0, seed=0):
    """Votes, items and truth, with named classes."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(3, size=n)
    votes = open_crowd(truth, 3, 9, votes_an_item, rng)
    votes = votes.assign(
        item="i" + votes["item"].astype(str),
        worker="w" + votes["worker"].astype(str),
        label=NAMES[votes["label"]],
    )
    ids = [f"i{number}" for number in range(n)]
    items = pd.DataFrame(blobs(truth, 3, 6, apart, rng).astype(float).round(4)).add_prefix("x")
    items.insert(0, "item", ids)
    return votes, items, pd.Series(NAMES[truth], ids, name="label").rename_axis("item")


def write_pets(folder, **options):
    """Write them as CSV, and return the flags that name the files."""
    votes, items, truth = pets(**options)
    for role, table in (("votes", votes), ("items", items), ("truth", truth.reset_index())):
        table.to_csv(folder / f"{role}.csv", index=False)
    return [f"--{role}={folder / role}.csv" for role in ("votes", "items", "truth")]


def ingested(config=None, store=None, **sources):
    return ingest((config or Config()).data(**sources), store=store)


def exported(folder, config, store=None, out=None, **sources):
    """The steps of a run, up to its files, without any server."""
    from crowdgain.tasks.encode import encode
    from crowdgain.tasks.evaluate import evaluate
    from crowdgain.tasks.export import export
    from crowdgain.tasks.train import train
    from crowdgain.tasks.train.settings import settings_of

    inputs = ingested(config, store, **sources)
    settings = settings_of(config.model, config.objective, config.seed)
    trained = train(encode(inputs, config.model, folder), settings)
    results = evaluate(trained, inputs, out or folder)
    return export(results, config.export, folder, {"objective": config.objective})


def published(out, config, store=None):
    """The same for a config that names files, published as a run would."""
    with workspace(out, []) as space:
        staged = exported(space.staging, config, store, out)
        reading = config.model_dump(
            mode="json", include={"votes", "items", "task", "columns", "read"}
        )
        recorded = config.model_dump(mode="json", exclude_defaults=True)
        space.publish(staged.manifest | {"reading": reading, "config": recorded})
    return staged.results


def read_cells(path):
    """A CSV file's cells as they are written."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def votes_of(matrix, n_classes):
    """From an items x workers tensor of class numbers, in which -1 is no vote."""
    from crowdgain.models.votes import Votes

    item, worker = (matrix >= 0).nonzero(as_tuple=True)
    return Votes.of(item, worker, matrix[item, worker], *matrix.shape, n_classes)


def as_items(features):
    return pd.DataFrame(features).add_prefix("x").rename_axis("item")


def fitted(votes, features=None, objective="auto", **options):
    items = None if features is None else as_items(features)
    return crowdgain.CrowdModel(objective, **options).fit(votes, items).posterior_


def accuracy(posterior, truth):
    truth = pd.Series(truth)
    return (posterior.idxmax(axis=1).loc[truth.index] == truth).mean()


def triples(votes):
    return sorted(map(tuple, votes[["item", "worker", "label"]].to_numpy()))


def same_votes(votes, expected, named=True):
    """Whether the same votes share an item, whatever the items are called."""

    def by_item(table):
        items = {}
        for item, worker, label in table.astype(str).to_numpy()[:, :3]:
            items.setdefault(item, []).append((worker if named else "", label))
        return sorted(map(sorted, items.values()))

    return by_item(votes) == by_item(expected)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def request(url, body=None, method=None):
    """A body is sent as CSV if it is text, and otherwise as JSON."""
    is_csv = isinstance(body, str)
    data = None if body is None else (body if is_csv else json.dumps(body)).encode()
    headers = {"Content-Type": "text/csv" if is_csv else "application/json"}
    asked = urllib.request.Request(url, data, headers, method=method)
    for tries_left in range(20, -1, -1):
        try:
            with urllib.request.urlopen(asked, timeout=30) as reply:
                return reply.read()
        except urllib.error.HTTPError as error:
            if error.code != 503 or not tries_left:  # Prefect's answer while SQLite is locked
                raise
            time.sleep(0.3)


@contextmanager
def serving(handler):
    """The address of an HTTP server on loopback."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.socket.listen(64)  # past the default of five, a client waits a second
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def gone(processes):
    return not psutil.wait_procs(processes, timeout=20)[1] or all(
        p.status() == "zombie" for p in processes if p.is_running()
    )


def wait_for_url(url):
    def answers():
        with suppress(OSError):
            return request(url) is not None
        time.sleep(0.3)

    wait_until(answers)


@contextmanager
def running(command, **options):
    """A process that is gone afterwards, with all of its children."""
    process = subprocess.Popen(command, start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def ended(done, status):
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Cli:
    """Runs `crowdgain` as a user would, in a folder and with a home of its own."""

    def __init__(self, folder, home):
        self.folder, self.home = folder, home
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = {**os.environ, "CROWDGAIN_HOME": str(home), "PATH": path}

    def using(self, prefect_server):
        self.environment |= {
            "PREFECT_API_URL": prefect_server,
            "PREFECT_HOME": str(self.home / "prefect-client"),
            "PREFECT_LOGGING_LEVEL": "CRITICAL",
            "DO_NOT_TRACK": "1",
        }
        return self

    def command(self, *arguments):
        return [sys.executable, "-m", "crowdgain", *map(str, arguments)]

    def __call__(self, *arguments, status=0):
        if "PREFECT_API_URL" not in self.environment:
            return self.call(self.command(*arguments), status)
        return ended(warm.run([*map(str, arguments)], self.folder, self.environment), status)

    def call(self, command, status=0, **options):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=300,
            **options,
        )
        return ended(done, status)

    @contextmanager
    def background(self, command, log="log"):
        # A shell's background job ignores Ctrl-C, and so would its children.
        def restore():
            signal.signal(signal.SIGINT, signal.default_int_handler)

        with (
            (self.folder / log).open("w") as file,
            running(
                command,
                cwd=self.folder,
                env=self.environment,
                stdout=file,
                stderr=file,
                preexec_fn=restore,
            ) as process,
        ):
            yield process

    def mlflow(self):
        from mlflow import MlflowClient

        uri = self.environment.get("MLFLOW_TRACKING_URI", f"sqlite:///{self.home}/mlflow.db")
        return MlflowClient(uri, uri)

    def manifest(self, out="out"):
        return json.loads((self.folder / out / "manifest.json").read_text())


def thin_crowd(rng, n_items=4000):
    """2,000 workers with about ten votes each on 100 long-named classes. A sixth of them guess."""
    truth, guesses = rng.integers(100, size=n_items), rng.random(2000) < 0.16
    skill = np.where(guesses, 0, rng.uniform(0.5, 0.9, 2000))
    item = np.repeat(np.arange(n_items), 5)
    worker = np.concatenate([rng.choice(2000, 5, replace=False) for _ in range(n_items)])
    label = np.where(
        rng.random(len(item)) < skill[worker], truth[item], rng.integers(100, size=len(item))
    )
    names = np.array([f"Support request / billing and payments / kind {n}" for n in range(100)])
    return pd.DataFrame({"item": item, "worker": worker, "label": names[label]}), guesses
