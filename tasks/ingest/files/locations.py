"""From a name, glob, folder or URL to files and their bytes."""

from __future__ import annotations

import glob
import os
from pathlib import Path

from crowdgain.models.errors import InputError
from crowdgain.tasks.display import hide_secrets
from crowdgain.tasks.ingest import limits, names

TABLE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".gz")


def is_saved_dataset(path: Path) -> bool:
    return any((path / name).is_file() for name in ("state.json", "dataset_dict.json"))


def expand(name: str) -> list[str]:
    """The files that a name, glob or folder stands for, in order of name."""
    path = Path(name)
    if "://" in name:
        import fsspec

        try:
            system, pattern = fsspec.core.url_to_fs(name)
        except (ValueError, ImportError) as error:
            raise InputError(f"{hide_secrets(name)}: {error}") from error
        if name.startswith("file://"):
            return expand(pattern)
        found = (
            [name]
            if "*" not in name
            else [system.unstrip_protocol(p) for p in system.glob(pattern)]
        )
    elif path.is_dir() and not is_saved_dataset(path) and not (path / "label.json").is_file():
        visible = (p for p in path.iterdir() if not p.name.startswith((".", "_", "~")))
        found = [str(p) for p in visible if p.name.lower().endswith(TABLE_ENDINGS)]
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
