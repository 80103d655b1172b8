"""Connections to the embedded DuckDB. No name or path is ever written into its SQL."""

import errno
import glob
import os
from collections.abc import Generator
from contextlib import contextmanager
from functools import cache
from typing import Any

import duckdb

SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "threads": 1,  # a store runs several tasks at once, and each takes one core
    "async_threads": 0,  # idle threads use up malloc's arenas, which doubles a later fit's memory
}
_shared = cache(lambda: duckdb.connect(config=SETTINGS))


@contextmanager
def connect(spill: os.PathLike[str] | None = None) -> Generator[duckdb.DuckDBPyConnection]:
    """With a folder to `spill` to, it is a database of its own, whose memory is bounded."""
    bounds = {"memory_limit": "400MB", "temp_directory": str(spill)}
    with duckdb.connect(config=SETTINGS | bounds) if spill else _shared().cursor() as connection:
        connection.sql("SET enable_progress_bar = false")
        try:
            yield connection
        except duckdb.IOException as error:
            is_full = os.strerror(errno.ENOSPC) in str(error)
            raise OSError(errno.ENOSPC if is_full else errno.EIO, str(error)) from error


def literal_path(path: str | os.PathLike[str]) -> str:
    """DuckDB would take `votes[1].csv` for a pattern."""
    return glob.escape(os.path.abspath(path))
