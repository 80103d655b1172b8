"""Tell whether an input file is still being written."""

import os
import signal
import sys
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config, as_fields
from crowdgain.tasks.ingest.files.locations import expand
from crowdgain.tasks.notes import Notes

_PAUSE_SECONDS = 600  # a file that is open but quiet for longer is a log, and not a stalled copy

States = dict[str, tuple[int, int]]  # the size and the time of change of each file


class StillWriting(Exception):
    """Its text is the file's name."""


@contextmanager
def settled(config: Config) -> Generator[None, None, None]:
    """Read the inputs inside this. It raises if one of them changes just before or meanwhile."""
    seconds = config.schedule.settle_seconds
    if not seconds:
        yield
        return
    before = _states(config)
    ages = {name: time.time() - changed / 1e9 for name, (_, changed) in before.items()}
    time.sleep(min(seconds, max(0, seconds - min(ages.values(), default=seconds))))
    _check_same(before, config)
    for name, age in ages.items():
        if age < _PAUSE_SECONDS and _is_open_for_writing(name):
            raise StillWriting(name)
    try:
        yield
    except InputError:  # half a file is often no table at all
        _check_same(before, config)
        raise
    _check_same(before, config)


def _check_same(before: States, config: Config) -> None:
    if changed := sorted(before.items() ^ _states(config).items()):
        raise StillWriting(changed[0][0])


def _states(config: Config) -> States:
    data = config.data()
    gold = [*as_fields(data.gold), *as_fields(data.audit)]
    sources = [*data.votes, *data.items, *data.view_b, *gold, data.truth, data.embeddings]
    states = {}
    for source in [*sources, data.known_accuracy, config.ask.guideline, config.ask.descriptions]:
        if isinstance(source, str) and ("://" not in source or source.startswith("file://")):
            with suppress(InputError, OSError):  # reading will say what is wrong
                for name, *_ in expand(source, Notes()):
                    found = os.stat(name)
                    states[name] = found.st_size, found.st_mtime_ns
    return states


def _is_open_for_writing(name: str) -> bool:
    """Linux refuses a read lease on such a file. It tells only the file's owner."""
    if sys.platform != "linux" or not os.path.isfile(name):
        return False
    import fcntl

    try:
        with open(name, "rb") as file:
            # A writer who comes during the lease sends a signal; this one is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return _is_local(name)
    except OSError:
        pass
    return False


def _is_local(name: str) -> bool:
    """A network file system refuses leases for reasons of its own."""
    device = os.stat(name).st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    with open("/proc/self/mountinfo") as mounts:
        own = [line for line in mounts if line.split()[2] == number]
    return not any(f" - {kind}" in line for line in own for kind in ("nfs", "cifs", "smb"))
