"""Keep vectors by their content and model, so that a later run encodes only new items."""

import os
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

import numpy as np

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import home
from crowdgain.tasks.encode.tabular import Dense
from crowdgain.tasks.notes import Notes

_LIMIT = "CROWDGAIN_CACHE_MB"
_USUAL_MEGABYTES = 2000
_KEYS_AT_ONCE = 900  # an old SQLite takes 999 parameters
_SCHEMA = """
    PRAGMA auto_vacuum = FULL;
    CREATE TABLE IF NOT EXISTS vectors (key BLOB PRIMARY KEY, vector BLOB);
    CREATE TABLE IF NOT EXISTS uses (key BLOB PRIMARY KEY, time REAL) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS by_time ON uses (time);
"""


class VectorCache:
    """One SQLite file, which several runs may share. The vectors that were used longest ago go
    first. If it cannot be used, the run goes on without it, and `notes` say so."""

    def __init__(self, notes: Notes) -> None:
        self.path = home() / "vectors-1.db"
        self.most_bytes = _most_bytes()
        self.notes = notes

    def get(self, keys: Sequence[bytes]) -> dict[bytes, Dense]:
        found: dict[bytes, Dense] = {}

        def read(store: sqlite3.Connection) -> None:
            for start in range(0, len(keys), _KEYS_AT_ONCE):
                some = keys[start : start + _KEYS_AT_ONCE]
                marks = ",".join("?" * len(some))
                rows = store.execute(
                    f"SELECT key, vector FROM vectors WHERE key IN ({marks})", some
                )
                found.update({key: np.frombuffer(vector, "<f4") for key, vector in rows})
            _mark_used(store, list(found))

        self._use(read)
        return found

    def put(self, vectors: Mapping[bytes, Dense]) -> None:
        def write(store: sqlite3.Connection) -> None:
            rows = [(key, vector.astype("<f4").tobytes()) for key, vector in vectors.items()]
            store.executemany("REPLACE INTO vectors VALUES (?, ?)", rows)
            _mark_used(store, list(vectors))
            while _size(store) > self.most_bytes and _drop_oldest(store):
                pass

        self._use(write)

    def _use(self, work: Callable[[sqlite3.Connection], None]) -> None:
        if not self.most_bytes:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, timeout=60)) as store, store:
                store.executescript(_SCHEMA)
                work(store)
        except (OSError, sqlite3.Error) as error:
            self.most_bytes = 0
            self.notes.warn(
                f"{self.path}: the cache of vectors cannot be used ({error}), so every run encodes "
                f"all its items. Delete the file if it is damaged, or set {_LIMIT}=0"
            )


def _most_bytes() -> int:
    given = os.environ.get(_LIMIT) or str(_USUAL_MEGABYTES)
    if not given.replace(".", "", 1).isdecimal():
        raise InputError(f"{_LIMIT} is {given!r}; give a number of megabytes, or 0 for no cache")
    return int(float(given) * 10**6)


def _mark_used(store: sqlite3.Connection, keys: list[bytes]) -> None:
    now = time.time()
    store.executemany("REPLACE INTO uses VALUES (?, ?)", [(key, now) for key in keys])


def _size(store: sqlite3.Connection) -> int:
    n_pages, n_free, page_size = (
        store.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((n_pages - n_free) * page_size)


def _drop_oldest(store: sqlite3.Connection) -> bool:
    oldest = store.execute("SELECT key FROM uses ORDER BY time LIMIT 32").fetchall()
    for table in ("vectors", "uses"):
        store.executemany(f"DELETE FROM {table} WHERE key = ?", oldest)
    return bool(oldest)
