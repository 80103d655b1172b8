"""Show on standard error how far long work has come."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

_LOG_SECONDS = 5
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(line: str) -> None:
    _console.print(line)


class Meter:
    """A bar on a terminal, and a line every few seconds in a log. Use as a context manager."""

    def __init__(self) -> None:
        self._bar = Progress(
            TextColumn("  {task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            console=_console,
            transient=True,
            redirect_stdout=False,
            disable=not _console.is_interactive,
        )
        self._row = self._bar.add_task("", total=None)
        self._logged_at = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def show(self, work: str, done: int, total: int) -> None:
        self._bar.update(self._row, description=work, completed=done, total=total)
        if self._bar.disable and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged_at = time.monotonic()
            say(f"  {work}: {done:,} of {total:,}")
