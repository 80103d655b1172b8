"""From a name, glob, folder or URL to files. No message here shows a password or a signature."""

import glob
import re
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import quote
from zipfile import BadZipFile

import fsspec

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.platforms import PLATFORMS
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.notes import Notes, quoted
from crowdgain.tasks.notes.display import hide_secrets

TABLE_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx", ".gz", ".zip")
SHARD = re.compile(r"(^|[/\\])part[-.]|\.parquet$")  # Spark writes one even if it has no rows
# Plain text, qrels, Spark's shards and Label Studio's numbered annotations.
_OTHER_TABLES = re.compile(r"(?i)^(?!.*readme).*(\.txt$|qrel)|(^|/)(part-)?[\d-]+$")
_HIDDEN = re.compile(r"(^|/)[._~][^/=]*(/|$)")  # such as an editor's lock file
_SPARK_MARKER = re.compile(r"/(_SUCCESS|_(common_)?metadata|_(started|committed)_\d+|\..*\.crc)$")
_LASTING_ERRORS = (PermissionError, IsADirectoryError, ValueError, ImportError, BadZipFile)


class Location(NamedTuple):
    name: str  # to show
    path: str
    system: Any = None  # of fsspec, for a file that has to be downloaded


def is_dataset(name: str) -> bool:
    """Of Hugging Face, on the hub or saved to a folder."""
    is_saved = any(Path(name, mark).is_file() for mark in ("state.json", "dataset_dict.json"))
    return is_saved or (name.startswith("hf:") and "://" not in name)


def expand(name: str, notes: Notes) -> list[Location]:
    """The files that a name stands for, in natural order."""
    if name.startswith("file://") and "::" not in name:
        name = fsspec.core.url_to_fs(name)[1]
    if "://" in name:
        found = _files_at(name, notes)
    elif (folder := Path(name)).is_dir():
        inside = [p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()]
        found = [Location(p := str(folder / each), p) for each in tables_among(inside, name, notes)]
    else:
        is_pattern = glob.has_magic(name) and not folder.exists()
        found = [
            Location(p, p) for p in (glob.glob(name, recursive=True) if is_pattern else [name])
        ]
    if not (found := [each for each in found if not _SPARK_MARKER.search(each.name)]):
        raise InputError(f"{hide_secrets(name)}: no table files match")
    return sorted(found, key=lambda each: names.natural_order(each.name))


def tables_among(inside: Sequence[str], name: str, notes: Notes) -> list[str]:
    """Of the files in a folder or zip: a platform's own, else those at the top, else all."""
    visible = [path for path in inside if not _HIDDEN.search(path)]
    tables = [path for path in visible if path.lower().endswith(TABLE_ENDINGS)]
    patterns = [pattern for platform in PLATFORMS.values() for pattern in platform.files]
    own = [path for path in tables if any(map(PurePosixPath(path).match, patterns))]
    at_top = [path for path in tables if "/" not in path]
    chosen = own or at_top or tables or list(filter(_OTHER_TABLES.search, visible))
    if not chosen:
        raise InputError(f"{name}: it has no table files")
    if left := sorted(set(visible) - set(chosen)):
        notes.say(f"{name}: {len(left):,} other files are not read: {quoted(left, 3)}")
    return sorted(chosen, key=names.natural_order)


def _files_at(url: str, notes: Notes) -> list[Location]:
    from aiohttp import ClientTimeout

    url = re.sub(r"^(\w+cache::)+", "", url)  # a cached copy could only be stale
    timeout = ClientTimeout(total=None, sock_connect=30, sock_read=300)
    client = {"trust_env": True, "timeout": timeout, "requote_redirect_url": False}
    http = {"encoded": True, "cache_type": "all", "client_kwargs": client}
    name, query = hide_secrets(url), ""
    with reaching(name):
        if is_http := url.startswith(("http://", "https://")):
            # Only what cannot be sent is escaped, since a signature covers the URL as written.
            system, path = fsspec.filesystem("http", **http), quote(url, "%/:?#[]@!$&'()*+,;=")
            path, query = (path, "") if "?" in name else re.findall(r"([^?]*)(.*)", path)[0]
        else:
            chained = dict.fromkeys(re.findall(r"::(https?)://", url), http)
            system, path = fsspec.core.url_to_fs(url, **chained)
            system.invalidate_cache()  # a listing from an earlier run would miss new files
        paths = []
        if glob.has_magic(re.sub(r"^https?://[^/]*", "", path)):
            # Over HTTP fsspec takes ? for the start of a query. No path holds a #.
            paths = system.glob(path.replace("?", "[!#]") if is_http else path)
        elif not (query or PurePosixPath(path).suffix) and system.isdir(path):
            root = path.rstrip("/") + "/" if path else ""
            inside = [each.removeprefix(root) for each in system.find(root) if "?" not in each]
            paths = [root + each for each in tables_among(inside, name, notes)]
    found = [Location(hide_secrets(system.unstrip_protocol(p)), p + query, system) for p in paths]
    return found or [Location(name, path + query, system)]


@contextmanager
def reaching(name: str) -> Generator[None]:
    """A fault that may pass is an OSError, which a scheduled run retries.

    The cause is cut off, since its text has the whole URL and Prefect logs a traceback.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each file system has errors of its own
        cause = error.__cause__ if "aiohttp" in type(error.__cause__).__module__ else error
        status = getattr(cause, "status", None)
        if status in (404, 410) or isinstance(
            cause, FileNotFoundError | NotADirectoryError | KeyError
        ):
            raise InputError(f"{name}: no such file") from None
        why = f"the server answered {status}" if status else hide_secrets(repr(cause))
        is_refused = status in range(400, 500) and status not in (408, 429)
        if is_refused or isinstance(cause, _LASTING_ERRORS):
            raise InputError(f"{name}: cannot read it: {why}") from None
        raise ConnectionError(f"{name}: cannot download it: {why}") from None
