"""Unpack gzip and zip files to disk, unless they are too large for that."""

import gzip
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.files.locations import tables_among
from crowdgain.tasks.notes import Notes

GZIP, ZIP = b"\x1f\x8b\x08", b"PK\x03\x04"


def mark_of(path: Path) -> bytes:
    """The first bytes say what a file is. The name of a download or an export often does not."""
    with path.open("rb") as file:
        return file.read(4)


def copy(stream: Any, path: Path) -> Path:
    with stream, path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path


def unpack(
    path: Path, name: str, new_path: Callable[[], Path], notes: Notes
) -> list[tuple[Path, str]]:
    """The path and the name of each file inside. A plain file or a workbook stands for itself."""
    max_bytes = max(limits.ALWAYS_UNPACKED_BYTES, limits.PACKING_RATIO * path.stat().st_size)
    too_large = InputError(f"{name}: unpacks past the size limit; unpack it, or save it as Parquet")
    is_zip = mark_of(path) == ZIP
    try:
        if mark_of(path).startswith(GZIP):
            with gzip.open(path) as packed:
                if packed.seek(max_bytes + 1) > max_bytes:  # this keeps nothing of what it passes
                    raise too_large
            return [(copy(gzip.open(path), new_path()), name)]
        if is_zip:
            with ZipFile(path) as archive:
                sizes = {f.filename: f.file_size for f in archive.infolist() if not f.is_dir()}
                if sum(sizes.values()) > max_bytes:
                    raise too_large
                if "[Content_Types].xml" not in sizes:
                    members = tables_among(list(sizes), name, notes)
                    return [(copy(archive.open(m), new_path()), f"{name}/{m}") for m in members]
    except (gzip.BadGzipFile, BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{name}: damaged {'zip' if is_zip else 'gzip'}: {error}") from error
    return [(path, name)]
