"""Whole flows on many votes: python benchmarks/large.py [--csv] [--predict] [--dask] [MILLIONS ...]

Each item's five votes are in five different files. With --dask, each size runs again on a scheduler
with two workers of little memory, one of which is killed during the fit.
"""

from __future__ import annotations

import argparse
import shutil
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import CLI, Measured, environment_in, measured
from pyarrow import csv

from crowdgain.models.simulation import noisy
from crowdgain.tasks.labels.files import published_labels

SHARD_ROWS, VOTES_AN_ITEM = 10**6, 5


def write_shards(
    folder: Path, n_votes: int, k: int, n_workers: int, as_csv: bool = False
) -> np.ndarray:
    """Returns the truth."""
    rng = np.random.default_rng(0)
    truth = rng.integers(k, size=n_votes // VOTES_AN_ITEM)
    accuracy, worker = rng.uniform(0.3, 0.9, n_workers), rng.integers(n_workers, size=len(truth))
    folder.mkdir()
    for turn in range(VOTES_AN_ITEM):
        worker = (worker + rng.integers(1, n_workers // VOTES_AN_ITEM, len(truth))) % n_workers
        label = noisy(truth, accuracy[worker], k, rng)
        for number, item in enumerate(
            np.array_split(rng.permutation(len(truth)), -(-len(truth) // SHARD_ROWS))
        ):
            shard = pd.DataFrame({"item": item, "worker": worker[item], "label": label[item]})
            if as_csv:
                csv.write_csv(pa.table(shard), folder / f"{turn}-{number}.csv")
            else:
                shard.to_parquet(folder / f"{turn}-{number}.parquet")
    return truth


def column(out: Path, name: str, kind: str) -> np.ndarray:
    parts = (pq.read_table(file, columns=[name])[name] for file in published_labels(out))
    return np.concatenate([part.cast(kind).to_numpy() for part in parts])


def in_words(cost: Measured) -> str:
    return f"{cost.seconds:.0f} s, {cost.own_gigabytes:.2f} GB, {cost.gigabytes:.2f} GB in all"


@contextmanager
def two_workers(folder: Path, memory: str) -> Iterator[tuple[str, list[psutil.Popen]]]:
    """Dask's nanny kills a worker that goes over its memory, and restarts one that has died."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--memory-limit", memory]
    with ExitStack() as stack:
        log, started = stack.enter_context((folder / "dask.log").open("w")), []
        for role in (["scheduler", "--host", address], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *quiet]
            started.append(
                psutil.Popen(command, cwd=folder, env=environment_in(folder), stderr=log)
            )
            stack.callback(started[-1].wait)
            stack.callback(started[-1].terminate)
        yield address, started[1:]


def on_dask(folder: Path, run: list[str], memory: str) -> str:
    peaks: dict[int, int] = {}
    killed, done = [], threading.Event()

    def watch(nannies: list[psutil.Popen]) -> None:
        while not done.wait(0.1):
            with suppress(psutil.Error):  # one has just died
                children = [child for nanny in nannies for child in nanny.children()]
                workers = [child for child in children if "spawn_main" in str(child.cmdline())]
                for worker in workers:
                    peaks[worker.pid] = max(peaks.get(worker.pid, 0), worker.memory_info().rss)
                if not killed and list(folder.glob("dask/.crowdgain/**/*.safetensors")):
                    workers[0].kill()
                    killed.append(workers[0])

    with two_workers(folder, memory) as (address, nannies):
        threading.Thread(target=watch, args=[nannies], daemon=True).start()
        seconds, _, own, _ = measured([*run, "--out", "dask", "--cluster", address], folder)
        done.set()
    here, there = folder / "alone", folder / "dask"
    differ = sum(
        (column(here, c, "int64") != column(there, c, "int64")).sum() for c in ("item", "label")
    )
    apart = np.abs(column(here, "confidence", "float") - column(there, "confidence", "float")).max()
    return (
        f"{seconds:.0f} s, {own:.2f} GB in the command beside the workers, which had at most "
        f"{max(peaks.values()) / 1e9:.2f} GB each; {len(killed)} killed, "
        f"{len(peaks) - 2} restarted; {differ} labels differ, confidences by up to {apart:.1g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=int, default=[10, 100])
    parser.add_argument("--classes", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2000)
    parser.add_argument("--dask", nargs="?", const="1GB", metavar="MEMORY")
    parser.add_argument("--csv", action="store_true", help="write the votes as CSV")
    parser.add_argument("--predict", action="store_true", help="also label them with the model")
    args = parser.parse_args()
    base = None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measured([*CLI, "demo"], folder)  # creates the stores
        for millions in args.millions:
            votes = folder / f"{millions}"
            truth = write_shards(votes, millions * 10**6, args.classes, args.workers, args.csv)
            run = [*CLI, "run", "--votes", str(votes)]
            cost = measured([*run, "--out", "alone"], folder)
            base = base or cost.seconds
            item, label = (column(folder / "alone", each, "int32") for each in ("item", "label"))
            assert len(item) == len(truth) and (np.bincount(item) == 1).all()
            print(
                f"| {millions}M votes | {in_words(cost)}, {cost.seconds / base:.1f}x the first, "
                f"accuracy {(truth[item] == label).mean():.4f} |", flush=True,
            )  # fmt: skip
            if args.predict:
                predict = [*CLI, "predict", "alone/model", "--votes", str(votes)]
                cost = measured([*predict, "--out", "alone/again.parquet"], folder)
                print(f"| predict on the same | {in_words(cost)} |", flush=True)
            if args.dask:
                print(f"| the same on Dask | {on_dask(folder, run, args.dask)} |", flush=True)
            for path in (votes, folder / "alone", folder / "dask"):
                shutil.rmtree(path, ignore_errors=True)


if __name__ == "__main__":
    main()
