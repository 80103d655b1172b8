"""The SHA-256 of a file, which is read again only once it has changed."""

import hashlib
from functools import lru_cache
from pathlib import Path


def file_digest(path: Path) -> str:
    status = path.stat()
    return _read_digest(path.resolve(), (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=256)
def _read_digest(path: Path, version: tuple[int, ...]) -> str:
    """Labels and encoders may be gigabytes, and each request to a served model asks again."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
