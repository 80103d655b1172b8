"""The time, the memory and the disk space of a command."""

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
    own_gigabytes: float  # the peak of the process alone
    disk_bytes: int  # the peak of what was added to the folder's disk, nameless files included


def environment_in(folder: Path) -> dict[str, str]:
    return {**os.environ, "CROWDGAIN_HOME": str(folder / "home")}


def measured(command: list[str], folder: Path, status: int = 0) -> Measured:
    with (folder / "log").open("w") as log:
        started = time.perf_counter()
        peak = own_peak = disk_peak = 0
        disk_before = psutil.disk_usage(str(folder)).used
        process = psutil.Popen(
            command, cwd=folder, env=environment_in(folder), stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error, psutil.TimeoutExpired):
                sizes = [each.memory_info().rss for each in (process, *process.children(True))]
                peak = max(peak, sum(sizes))
                own_peak = max(own_peak, sizes[0])
                disk_peak = max(disk_peak, psutil.disk_usage(str(folder)).used - disk_before)
                process.wait(0.1)
    if process.returncode != status:
        raise SystemExit((folder / "log").read_text())
    return Measured(time.perf_counter() - started, peak / 1e9, own_peak / 1e9, disk_peak)
