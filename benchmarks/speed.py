"""Time and memory, each beside its peer in the same run: python benchmarks/speed.py [CASE ...]"""

from __future__ import annotations

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from measuring import CLI, measured

import crowdgain
from crowdgain.models.simulation import blobs, open_crowd
from crowdgain.models.threads import usable_cores

Rows = Iterator[tuple[str, str]]
WIDTH = 128
EMPTY_FLOW = """
import crowdgain.flows, mlflow, prefect, torch  # the first only turns telemetry off
from crowdgain.tasks.config.environment import tracking_uri

@prefect.flow
def empty():
    mlflow.set_tracking_uri(tracking_uri())
    with mlflow.start_run():
        mlflow.log_metric("x", 1)

empty()
"""


def crowd(n_votes: int, k: int = 10, workers: int = 2000) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(0)
    truth = rng.integers(k, size=n_votes // 5)
    return open_crowd(truth, k, workers, 5, rng), truth


def guessing_crowd(n_votes: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Workers know the class 30% to 90% of the time, and otherwise guess any class."""
    rng = np.random.default_rng(0)
    truth, knows = rng.integers(10, size=n_votes // 5), rng.uniform(0.3, 0.9, 2000)
    item, worker = np.arange(n_votes) // 5, rng.integers(2000, size=n_votes)
    label = np.where(
        rng.random(n_votes) < knows[worker], truth[item], rng.integers(10, size=n_votes)
    )
    votes = pd.DataFrame({"item": item, "worker": worker, "label": label})
    return votes.drop_duplicates(["item", "worker"], ignore_index=True), truth


def features(truth: np.ndarray) -> pd.DataFrame:
    values = blobs(truth, 10, WIDTH, 4.0, np.random.default_rng(1))
    return pd.DataFrame(values).add_prefix("x").rename_axis("item")


def timed(
    work: Callable[[], pd.DataFrame], truth: np.ndarray, repeats: int = 1
) -> tuple[float, float]:
    """The median seconds that a posterior takes, and its accuracy."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        posterior = work()
        seconds.append(time.perf_counter() - started)
    labels = posterior.idxmax(axis=1).astype(int)
    return statistics.median(seconds), (labels == truth[labels.index.astype(int)]).mean()


def votes_only(folder: Path) -> Rows:
    from crowdkit.aggregation import DawidSkene

    for name, (votes, truth) in (("wrong", crowd(10**6)), ("guessing", guessing_crowd(10**6))):
        theirs = votes.rename(columns={"item": "task"})
        base, accuracy = timed(lambda t=theirs: DawidSkene().fit_predict_proba(t), truth, 3)
        yield f"1M votes, {name}, Dawid-Skene", f"{base:.2f} s, accuracy {accuracy:.4f}"
        for objective in ("majority", "lsr", "auto"):
            model = crowdgain.CrowdModel(objective)
            seconds, accuracy = timed(lambda m=model, v=votes: m.fit(v).posterior_, truth, 5)
            yield (
                f"1M votes, {name}, {objective}",
                f"{seconds:.2f} s, {base / seconds:.1f}x as fast, accuracy {accuracy:.4f}",
            )


def busy_cores(small: Path | None) -> Rows:
    """A fit alone, and beside one busy process a core."""
    if small:
        votes, items = small / "votes.csv", small / "items.csv"
    else:
        votes, truth = crowd(10_000, workers=100)
        items = features(truth)

    def seconds() -> float:
        return statistics.median(
            timeit.repeat(lambda: crowdgain.CrowdModel().fit(votes, items), number=1, repeat=3)
        )

    alone, command = seconds(), [sys.executable, "-c", "while True: pass"]
    with ExitStack() as stack:
        for _ in range(usable_cores()):
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        beside = seconds()
    yield (
        "a small fit beside busy cores",
        f"{beside:.1f} s, {beside / alone:.1f}x its {alone:.1f} s alone",
    )


def crowd_layer(folder: Path) -> Rows:
    """Both train a linear h_A, which is scored on 20,000 unseen items."""
    from crowdkit.learning import CrowdLayer

    votes, truth = crowd(1_100_000)
    table, n = features(truth), 200_000
    votes, x = votes[votes["item"] < n], torch.tensor(table.to_numpy())
    item, worker, label = torch.tensor(votes.to_numpy().T)
    torch.manual_seed(0)
    network, layer = torch.nn.Linear(WIDTH, 10), CrowdLayer(10, 2000)
    optimiser = torch.optim.Adam([*network.parameters(), *layer.parameters()], fused=True)
    spent, curve = 0.0, []
    for _ in range(10):
        started = time.perf_counter()
        for batch in torch.randperm(len(item)).split(256):
            loss = torch.nn.functional.cross_entropy(
                layer(network(x[item[batch]]), worker[batch]), label[batch]
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        spent += time.perf_counter() - started
        curve.append((network(x[n:]).argmax(1).numpy() == truth[n:]).mean())
    yield (
        "CrowdLayer, 10 epochs of 256 votes",
        f"{spent:.1f} s, accuracy {curve[-1]:.4f} ({curve[0]:.4f} after one epoch)",
    )
    model = crowdgain.CrowdModel("mig-kl", network="linear")
    seconds, _ = timed(lambda: model.fit(votes, table[:n]).posterior_, truth)
    _, accuracy = timed(lambda: model.predict_proba(table[n:]), truth)
    yield (
        "mig-kl, the same h_A",
        f"{seconds:.1f} s, {seconds / spent:.2f} of its time, accuracy {accuracy:.4f}",
    )


def _flow(folder: Path, votes: pd.DataFrame, items: pd.DataFrame | None) -> tuple[float, float]:
    votes.to_parquet(folder / "votes.parquet")
    command = [*CLI, "run", "--votes", "votes.parquet", "--out", tempfile.mkdtemp(dir=folder)]
    if items is not None:
        items.reset_index().to_parquet(folder / "items.parquet")
        command += ["--items", "items.parquet"]
    return measured(command, folder)[:2]


def scale(folder: Path) -> Rows:
    measured([*CLI, "demo"], folder)  # creates the stores
    base = None
    for millions in (1, 10):
        votes, truth = crowd(millions * 10**6)
        seconds, peak = _flow(folder, votes, features(truth))
        base = base or seconds
        yield (
            f"whole flow, {millions}M votes, {WIDTH} features",
            f"{seconds:.1f} s, {seconds / base:.1f}x the time of 1M, {peak:.2f} GB",
        )


def extremes(folder: Path) -> Rows:
    for name, options in (("100,000 workers", {"workers": 10**5}), ("1,000 classes", {"k": 1000})):
        seconds, peak = _flow(folder, crowd(10**6, **options)[0], None)
        yield f"whole flow, 1M votes, {name}", f"{seconds:.1f} s, {peak:.2f} GB"


def overhead(folder: Path, small: Path | None) -> Rows:
    (folder / "bad.yaml").write_text("objectve: lsr")
    measured([*CLI, "demo"], folder)
    data = small.absolute() if small else folder / "out/demo/data"
    run = [
        *CLI,
        "run",
        "--out",
        "small",
        *(f"--{role}={data}/{role}.csv" for role in ("votes", "items", "truth")),
    ]
    commands = {
        "an empty Prefect flow with torch and MLflow": ([sys.executable, "-c", EMPTY_FLOW], 0),
        f"crowdgain run on {data.name if small else 'the demo'}": (run, 0),
        "crowdgain --help": ([*CLI, "--help"], 0),
        "a config error": ([*CLI, "run", "bad.yaml"], 2),
    }
    base = None
    for name, (command, status) in commands.items():
        seconds = statistics.median(measured(command, folder, status)[0] for _ in range(3))
        base = base or seconds
        yield name, f"{seconds:.2f} s, {seconds / base:.2f}x the empty flow"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help="votes-only, busy-cores, crowd-layer, scale, extremes, overhead"
    )
    parser.add_argument("--small", type=Path, help="a set with features for the small jobs")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {
        "votes-only": votes_only,
        "busy-cores": lambda _: busy_cores(args.small),
        "crowd-layer": crowd_layer,
        "scale": scale,
        "extremes": extremes,
        "overhead": lambda folder: overhead(folder, args.small),
    }
    for name in args.cases or cases:
        with tempfile.TemporaryDirectory() as folder:
            for work, result in cases[name](Path(folder)):
                print(f"| {work} | {result} |", flush=True)


if __name__ == "__main__":
    main()
