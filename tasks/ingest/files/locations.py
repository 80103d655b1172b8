"""From a name, glob, folder or URL to files and their bytes."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from crowdgain.models.errors import InputError
from crowdgain.tasks.display import hide_secrets
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.platforms import PLATFORMS
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.notes import Notes, quoted

TABLE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".gz", ".zip")
_SPARK_MARKER = re.compile(
    r"/(_SUCCESS|_(common_)?metadata|_(started|committed)_\d+|\..*\.crc)(::|$)"
)


def is_saved_dataset(path: Path) -> bool:
    return any((path / name).is_file() for name in ("state.json", "dataset_dict.json"))


def is_hidden(path: str) -> bool:
    """Such as Spark's `_SUCCESS`, a checksum or an editor's lock file."""
    return any(part.startswith((".", "_", "~")) and "=" not in part for part in path.split("/"))


def tables_among(inside: Sequence[str], name: str, notes: Notes) -> list[str]:
    """Of the files in a folder or zip: a platform's own, else those at the top, else all."""
    visible = [path for path in inside if not is_hidden(path)]
    tables = [path for path in visible if path.lower().endswith(TABLE_ENDINGS)]
    patterns = [pattern for platform in PLATFORMS.values() for pattern in platform.files]
    own = [p for p in tables if any(PurePosixPath(p).match(pattern) for pattern in patterns)]
    texts = [p for p in visible if re.search(r"(?i)^(?!.*readme).*(\.txt$|qrel)", p)]
    shards = [path for path in visible if re.search(r"(^|/)part-[\d-]+$", path)]
    chosen = own or [path for path in tables if "/" not in path] or tables or texts or shards
    if chosen and (left := sorted(set(visible) - set(chosen))):
        notes.say(f"{name}: {len(left):,} other files are not read: {quoted(left, 3)}")
    return sorted(chosen, key=names.natural_order)


def expand(name: str, notes: Notes) -> list[str]:
    """The files that a name, glob or folder stands for, in order of name."""
    path = Path(name)
    if name.startswith("file://") and "::" not in name:
        import fsspec

        return expand(fsspec.core.url_to_fs(name)[1], notes)
    if "://" in name:
        from crowdgain.tasks.ingest.files.urls import files_at

        found = files_at(name, lambda inside: tables_among(inside, hide_secrets(name), notes))
    elif path.is_dir() and not is_saved_dataset(path) and not (path / "label.json").is_file():
        inside = [p.relative_to(path).as_posix() for p in path.rglob("*") if p.is_file()]
        found = [str(path / each) for each in tables_among(inside, name, notes)]
    elif not path.exists() and glob.has_magic(name):
        found = glob.glob(name, recursive=True)
    else:
        found = [name]
    if len(found) > 1:  # a glob such as votes/* finds Spark's markers too
        found = [each for each in found if not _SPARK_MARKER.search(each.partition("?")[0])]
    if not found:
        raise InputError(f"{hide_secrets(name)}: no table files match")
    return sorted(found, key=names.natural_order)


def fetch(name: str) -> bytes:
    if "://" in name:
        from crowdgain.tasks.ingest.files.urls import download

        return download(name)
    try:
        if os.path.getsize(name) > limits.TEXT_FILE_BYTES:
            raise InputError(
                f"{name}: over the size limit for a text file that is held in memory; save it as "
                "Parquet, or see docs/performance.md for the CSV that is read in blocks"
            )
        return Path(name).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}") from None
