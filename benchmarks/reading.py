"""Reading, beside an earlier commit: python benchmarks/reading.py [--against COMMIT] [MILLIONS ...]

It times a million votes in Python, a question on files of several shapes, and then `inspect`, which
only reads, and a whole `run` on each number of millions.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from large import write_shards
from measuring import CLI, measured

ROOT = Path(__file__).parents[1]
TIMED = """
import contextlib, sys, timeit, warnings
import pandas as pd
from crowdgain import CrowdModel, InputError, read_votes

warnings.simplefilter("ignore")
call, source = sys.argv[1:]
votes = pd.read_pickle(source) if source.endswith(".pickle") else source

def once():
    with contextlib.suppress(InputError):
        CrowdModel().fit(votes) if call == "fit" else read_votes(votes)

print(min(timeit.repeat(once, number=1, repeat=1 if call == "ask" else 7)))
"""


def check_out(commit: str, folder: Path) -> Path:
    archive = folder / "earlier.tar"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / "earlier", filter="data")
    return folder / "earlier"


def seconds_in_python(code: Path, call: str, source: Path) -> float:
    command = [sys.executable, "-P", "-c", TIMED, call, str(source)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)}))


def a_million_votes(folder: Path) -> Iterator[tuple[str, str, Path]]:
    write_shards(folder / "million", 10**6, 10, 2000)
    numbers = pd.read_parquet(folder / "million").sort_values("item", ignore_index=True)
    texts = numbers.astype("str").radd(["item ", "w", "class "])
    texts.to_csv(folder / "votes.csv", index=False)
    texts.to_parquet(folder / "votes.parquet")
    numbers.to_pickle(folder / "votes.pickle")
    for name, ending in (("CSV", "csv"), ("Parquet", "parquet"), ("a DataFrame", "pickle")):
        yield f"`read_votes` from {name}", "read", folder / f"votes.{ending}"
        yield f"`fit` from {name}", "fit", folder / f"votes.{ending}"


def doubtful_files(folder: Path) -> Iterator[tuple[str, str, Path]]:
    """No column has a usual name."""
    rng = np.random.default_rng(0)
    votes = pd.read_csv(folder / "votes.csv").set_axis(["clip", "by", "heard"], axis=1)
    few = votes[:100_000]
    noise = pd.DataFrame(rng.integers(3, 12, (len(few), 40)) * np.arange(1, 41)).add_prefix("x")
    votes.to_csv(folder / "long.csv", index=False)
    few.join(noise).to_csv(folder / "broad.csv", index=False)
    nested = few.groupby("clip")[["by", "heard"]].apply(lambda own: own.to_dict("records"))
    nested.reset_index(name="annotations").to_json(
        folder / "nested.jsonl", orient="records", lines=True
    )
    yield "a question on a million rows", "ask", folder / "long.csv"
    yield "a question on 100,000 rows of 43 columns", "ask", folder / "broad.csv"
    yield "a question on 100,000 nested votes", "ask", folder / "nested.jsonl"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=int)
    parser.add_argument("--against", default="75d1df2", metavar="COMMIT")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = check_out(args.against, folder), ROOT
        for job, call, source in (*a_million_votes(folder), *doubtful_files(folder)):
            before, now = (seconds_in_python(code, call, source) for code in versions)
            print(f"| {job} | {before:.2f} s | {now:.2f} s | {now / before:.2f} |", flush=True)
        for millions in args.millions:
            for format in ("CSV", "Parquet"):
                write_shards(folder / "votes", millions * 10**6, 10, 2000, format == "CSV")
                for command in (["inspect"], ["run", "--out", "out"]):
                    costs = []
                    for code in versions:
                        line = ["env", f"PYTHONPATH={code}", *CLI, *command, "--votes", "votes"]
                        costs.append(measured(line, folder))
                        shutil.rmtree(folder / "out", ignore_errors=True)
                    cells = (
                        f"{cost.seconds:.0f} s, {cost.gigabytes:.2f} GB, "
                        f"{cost.disk_bytes / millions / 1e6:.0f} bytes of disk a vote"
                        for cost in costs
                    )
                    job = f"`{command[0]}` on {millions} million from {format}"
                    ratio = costs[1].seconds / costs[0].seconds
                    print(f"| {job} | {' | '.join(cells)} | {ratio:.2f} |", flush=True)
                shutil.rmtree(folder / "votes")


if __name__ == "__main__":
    main()
