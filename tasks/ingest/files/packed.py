"""Unpack gzip and zip files to disk, unless they are too large for that."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.files.locations import tables_among
from crowdgain.tasks.notes import Notes

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"


def mark_of(path: Path) -> bytes:
    """The first bytes say what a file is. The name of a download or an export often does not."""
    with path.open("rb") as file:
        return file.read(4)


def unpack(
    path: Path, name: str, copy: Callable[[Any], Path], notes: Notes
) -> Iterator[tuple[Path, str]]:
    """The path and the name of each file inside. A plain file or a workbook stands for itself."""
    max_bytes = max(limits.ALWAYS_UNPACKED_BYTES, limits.PACKING_RATIO * path.stat().st_size)
    too_large = InputError(f"{name}: unpacks past the size limit; unpack it, or save it as Parquet")

    def gunzip(own: Path, max_bytes: int) -> Path:
        if not mark_of(own).startswith(GZIP):
            return own
        with gzip.open(own) as packed:
            if packed.seek(max_bytes + 1) > max_bytes:  # this keeps nothing of what it passes
                raise too_large
            packed.seek(0)
            return copy(packed)

    is_zip = mark_of(path) == ZIP
    try:
        if not is_zip:
            yield gunzip(path, max_bytes), name
            return
        with ZipFile(path) as archive:
            sizes = {f.filename: f.file_size for f in archive.infolist() if not f.is_dir()}
            if sum(sizes.values()) > max_bytes:
                raise too_large
            if "[Content_Types].xml" in sizes or "mimetype" in sizes:
                yield path, name
                return
            if not (members := tables_among(list(sizes), name, notes)):
                raise InputError(f"{name}: it has no table files")
            for member in members:
                with archive.open(member) as packed:
                    yield gunzip(copy(packed), max_bytes // len(members)), f"{name}/{member}"
    except (gzip.BadGzipFile, BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{name}: damaged {'zip' if is_zip else 'gzip'}: {error}") from error
