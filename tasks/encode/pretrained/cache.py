"""Keep vectors by their content and model, so that a later run encodes only new items."""

import os
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import diskcache
import numpy as np

from crowdgain.models.errors import InputError
from crowdgain.tasks.config.environment import home
from crowdgain.tasks.encode.tabular import Dense
from crowdgain.tasks.notes import Notes

_LIMIT = "CROWDGAIN_CACHE_MB"
# The file shrinks only once a transaction ends, so it is culled then and not at each write.
_SETTINGS = {"eviction_policy": "least-recently-used", "disk_min_file_size": 2**30, "cull_limit": 0}


class _Vectors(diskcache.Disk):
    def fetch(self, mode: int, filename: str, value: Any, read: bool) -> Dense:
        """diskcache would unpickle whatever its file says is a pickle."""
        return np.frombuffer(value, "<f4")


class VectorCache:
    """Several runs may share it. If it cannot be used the run goes on, and `notes` say so."""

    def __init__(self, notes: Notes) -> None:
        megabytes = os.environ.get(_LIMIT) or "2000"
        if not megabytes.replace(".", "", 1).isdecimal():
            advice = "give a number of megabytes, or 0 for no cache"
            raise InputError(f"{_LIMIT} is {megabytes!r}; {advice}")
        self.max_bytes = int(float(megabytes) * 10**6)
        self.path = home() / "vectors"
        self.notes = notes

    def get(self, keys: Sequence[bytes]) -> dict[bytes, Dense]:
        found = self._use(lambda cache: {key: cache.get(key) for key in keys})
        return {key: vector for key, vector in found.items() if vector is not None}

    def put(self, vectors: Mapping[bytes, Dense]) -> None:
        rows = {key: vector.astype("<f4").tobytes() for key, vector in vectors.items()}
        self._use(lambda cache: {key: cache.set(key, row) for key, row in rows.items()})

    def _use(self, work: Callable[[diskcache.Cache], dict[bytes, Any]]) -> dict[bytes, Any]:
        if not self.max_bytes:
            return {}
        try:
            cache = diskcache.Cache(
                self.path, disk=_Vectors, size_limit=self.max_bytes, **_SETTINGS
            )
            with cache:
                with cache.transact(retry=True):
                    result = work(cache)
                cache.cull(retry=True)
            return result
        except (OSError, sqlite3.Error) as error:
            self.max_bytes = 0
            self.notes.warn(
                f"{self.path}: the cache of vectors cannot be used ({error}), so every run encodes "
                f"all its items. Delete the folder if it is damaged, or set {_LIMIT}=0"
            )
            return {}
