"""How long the review page makes an expert wait: python benchmarks/page.py [--items N]

It runs a simulated job with texts, and answers through the page's own requests. The times are also
given over that of the run, which is what an expert with a sheet waits for to see anything.
"""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from sets import markdown

from crowdgain.models.simulation import open_crowd

N_CLASSES = 4
N_ANSWERS = 100
COMMAND = [sys.executable, "-m", "crowdgain"]


def write_job(folder: Path, n_items: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    truth = rng.integers(N_CLASSES, size=n_items)
    open_crowd(truth, N_CLASSES, 200, 3, rng).to_csv(folder / "votes.csv", index=False)
    words = rng.integers(2000, size=(n_items, 20))
    words[:, 0] = 2000 + 20 * truth + rng.integers(40, size=n_items)
    texts = [" ".join(f"w{word}" for word in row) + f" {item}" for item, row in enumerate(words)]
    pd.DataFrame({"item": range(n_items), "text": texts}).to_csv(folder / "items.csv", index=False)
    return truth


def ask(url: str, body: dict[str, Any] | None = None) -> Any:
    with urllib.request.urlopen(url, None if body is None else json.dumps(body).encode()) as reply:
        return json.load(reply)


def waits(url: str, truth: np.ndarray) -> dict[str, list[float]]:
    """One answer in four comes at once, while the one before is still being learned from."""
    found: dict[str, list[float]] = {"the next item": [], "the new figures": []}
    state = ask(f"{url}state")
    for number in range(N_ANSWERS):
        item = int(state["item"]["fields"][0]["text"].split()[-1])
        started = time.perf_counter()
        state = ask(f"{url}answer", {"key": state["item"]["key"], "chosen": [int(truth[item])]})
        found["the next item"].append(time.perf_counter() - started)
        if number % 4 < 3:
            while state["is_learning"]:
                time.sleep(0.1)
                state = ask(f"{url}state")
        if number % 4 in (1, 2):
            found["the new figures"].append(time.perf_counter() - started)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=100_000)
    with TemporaryDirectory() as folder:
        truth = write_job(Path(folder), parser.parse_args().items)
        started = time.perf_counter()
        run = "run --votes votes.csv --items items.csv --out out"
        subprocess.run([*COMMAND, *run.split()], cwd=folder, check=True, capture_output=True)
        of_run = time.perf_counter() - started
        review = [*COMMAND, "review", "out", "--out", "answers.csv"]
        with subprocess.Popen(review, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
            assert server.stdout
            (url,) = re.findall(r"http\S+", server.stdout.readline())
            seconds = {"the first item": [time.perf_counter() - started - of_run]}
            seconds |= waits(url, truth)
            ask(f"{url}finish", {})
            server.communicate()
    table = pd.DataFrame({name: pd.Series(each) for name, each in seconds.items()})
    table = table.agg(["median", "max"]).T
    print(f"The run took {of_run:.0f} s.")
    print(markdown(table.assign(**{"median over the run": table["median"] / of_run}), 4))


if __name__ == "__main__":
    main()
