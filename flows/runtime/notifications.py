"""Tell of each scheduled run: a line always, and a notification when something needs a person."""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect.blocks.core import Block
from prefect.states import State

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import home
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.notes.display import hide_secrets, printable


@dataclass
class Memory:
    """What the earlier runs of one config left for the next."""

    blocks: list[str] = field(default_factory=list)  # for when the config cannot be read
    told: dict[str, str] = field(default_factory=dict)  # the last trouble that each block sent
    waits: int = 0  # how many runs in a row have waited for a file

    @staticmethod
    def _file(config_path: str) -> Path:
        name = hashlib.sha256(bytes(Path(config_path).absolute())).hexdigest()[:16]
        return home() / "schedules" / f"{name}.json"

    @classmethod
    def of(cls, config_path: str) -> Memory:
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(cls._file(config_path).read_text()))
        return cls()

    def save(self, config_path: str) -> None:
        with suppress(OSError):  # on a full disk, which the run itself reports
            self._file(config_path).parent.mkdir(parents=True, exist_ok=True)
            self._file(config_path).write_text(json.dumps(asdict(self)))


def report(config_path: str, state: State[Any]) -> None:
    """Each trouble is sent once and not on every tick, and so is its end."""
    text = printable(hide_secrets(f"{state.name}: {state.message}"))
    print(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {text}", flush=True)
    memory = Memory.of(config_path)
    with suppress(InputError):
        memory.blocks = load_config(config_path).schedule.notify
    memory.waits = memory.waits + 1 if state.name == "Waiting" else 0
    trouble = text if state.is_failed() or state.is_crashed() else ""
    if trouble or state.name in ("Completed", "Skipped"):
        subject = f"crowdgain {Path(config_path).name}: {state.name if trouble else 'recovered'}"
        for block in memory.blocks:
            if memory.told.get(block, "") != trouble and _send(block, subject, text):
                memory.told[block] = trouble
    memory.save(config_path)


def check_blocks(blocks: list[str]) -> None:
    """Only a warning, since a block is made in the UI of the server that has just started."""
    for block in blocks:
        try:
            _in_own_thread(_loaded, block)
        except Exception as error:
            _warn(block, error)


def _loaded(name: str) -> Any:
    import prefect.blocks.notifications  # noqa: F401  # registers the kinds of block

    block = Block.load(name)
    if not hasattr(block, "notify"):
        raise ValueError("this kind of block sends no notifications")
    return block


def _notify(name: str, subject: str, body: str) -> None:
    block = _loaded(name)
    with block.raise_on_failure():
        block.notify(body=f"{subject}\n{body}", subject=subject)


def _in_own_thread(function: Callable[..., object], *arguments: str) -> None:
    """Beside an event loop, as in a hook, a block's methods would return coroutines."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(function, *arguments).result()


def _send(block: str, subject: str, body: str) -> bool:
    try:
        _in_own_thread(_notify, block, subject, body)
    except Exception as error:  # each service has errors of its own, and none may fail the run
        _warn(block, error)
        return False
    return True


def _warn(block: str, error: Exception) -> None:
    # A webhook's address is its secret, and the text of a failed request has it.
    cause = str(error) if isinstance(error, ValueError) else type(error).__name__
    print(
        f"warning: cannot notify through {block}: {printable(cause)}", file=sys.stderr, flush=True
    )
