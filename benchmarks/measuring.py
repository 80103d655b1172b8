"""The time and the memory of a command."""

from __future__ import annotations

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

CLI = [sys.executable, "-m", "crowdgain"]


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of the process and all of its children together


def environment_in(folder: Path) -> dict[str, str]:
    return {**os.environ, "CROWDGAIN_HOME": str(folder / "home")}


def measured(command: list[str], folder: Path, status: int = 0) -> Measured:
    with (folder / "log").open("w") as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            command, cwd=folder, env=environment_in(folder), stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error, psutil.TimeoutExpired):
                family = [process, *process.children(True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.1)
    if process.returncode != status:
        raise SystemExit((folder / "log").read_text())
    return Measured(time.perf_counter() - started, peak / 1e9)
