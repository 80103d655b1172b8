"""From a name, glob, folder or URL to files and their bytes."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from crowdgain.models.errors import InputError
from crowdgain.tasks.display import hide_secrets
from crowdgain.tasks.ingest import limits, names
from crowdgain.tasks.ingest.platforms import PLATFORMS
from crowdgain.tasks.notes import Notes, quoted

TABLE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".gz", ".zip")


def is_saved_dataset(path: Path) -> bool:
    return any((path / name).is_file() for name in ("state.json", "dataset_dict.json"))


def tables_among(inside: Sequence[str], name: str, notes: Notes) -> list[str]:
    """Of the files in a folder or zip: a platform's own, else those at the top, else all."""
    visible = [
        p for p in inside if not any(part.startswith((".", "_", "~")) for part in p.split("/"))
    ]
    tables = [path for path in visible if path.lower().endswith(TABLE_ENDINGS)]
    patterns = [pattern for platform in PLATFORMS.values() for pattern in platform.files]
    own = [p for p in tables if any(PurePosixPath(p).match(pattern) for pattern in patterns)]
    texts = [p for p in visible if p.lower().endswith(".txt") and "readme" not in p.lower()]
    chosen = own or [path for path in tables if "/" not in path] or tables or texts
    if chosen and (left := sorted(set(visible) - set(chosen))):
        notes.say(f"{name}: {len(left):,} other files are not read: {quoted(left, 3)}")
    return sorted(chosen, key=names.natural_order)


def expand(name: str, notes: Notes) -> list[str]:
    """The files that a name, glob or folder stands for, in order of name."""
    path = Path(name)
    if "://" in name:
        import fsspec

        try:
            system, pattern = fsspec.core.url_to_fs(name)
        except (ValueError, ImportError) as error:
            raise InputError(f"{hide_secrets(name)}: {error}") from error
        if name.startswith("file://"):
            return expand(pattern, notes)
        found = (
            [name]
            if "*" not in name
            else [system.unstrip_protocol(p) for p in system.glob(pattern)]
        )
    elif path.is_dir() and not is_saved_dataset(path) and not (path / "label.json").is_file():
        inside = [p.relative_to(path).as_posix() for p in path.rglob("*") if p.is_file()]
        found = [str(path / each) for each in tables_among(inside, name, notes)]
    elif not path.exists() and glob.has_magic(name):
        found = glob.glob(name, recursive=True)
    else:
        found = [name]
    if not found:
        raise InputError(f"{hide_secrets(name)}: no table files match")
    return sorted(found, key=names.natural_order)


def fetch(name: str) -> bytes:
    """A fault that may pass is an OSError, which a scheduled run retries."""
    try:
        if "://" in name:
            return _download(name)
        if os.path.getsize(name) > limits.TEXT_FILE_BYTES:
            raise InputError(f"{name}: over the size limit for text files; save it as Parquet")
        return Path(name).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{hide_secrets(name)}: no such file") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{hide_secrets(name)}: cannot read it: {error.strerror}") from None


def _download(url: str) -> bytes:
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url)
        return bytes(system.cat_file(path))
    except (FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # each file system has errors of its own
        status = getattr(error, "status", None)
        if status in (401, 403):
            raise PermissionError(status, f"the server answered {status}") from error
        cause = f"the server answered {status}" if status else type(error).__name__
        raise ConnectionError(f"{hide_secrets(url)}: cannot download it: {cause}") from error
