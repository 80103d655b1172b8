"""From a text file in any encoding to one that DuckDB can read."""

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from crowdgain.models.errors import InputError


class TextFile(NamedTuple):
    """It is UTF-8, and all its lines end alike."""

    path: Path
    name: str
    n_lines: int
    n_quotes: int

    def read(self, size: int = -1) -> str:
        with self.path.open(encoding="utf-8-sig") as file:
            return file.read(size)


def open_text(path: Path, name: str, given: str | None, new_path: Callable[[], Path]) -> TextFile:
    """The `given` encoding is for files that are not Unicode, as only some of a job's may be."""
    with path.open("rb") as file:
        unicode = json.detect_encoding(file.read(4))  # UTF-8, 16 or 32, with a mark or without
    for encoding in filter(None, (unicode, given)):
        try:
            with suppress(UnicodeError):
                return _read_as(encoding, path, name, new_path)
        except LookupError:
            raise InputError(f"unknown encoding {given!r}; try cp1252 or shift_jis") from None
    with path.open(encoding=encoding, errors="replace") as lines:
        _refuse_binary(lines.read(2**16), name)
        lines.seek(0)
        line = next((number for number, text in enumerate(lines, 1) if "\ufffd" in text), 1)
    raise InputError(
        f"{name}, line {line}: not {given or 'UTF-8'} text; name its encoding, as in --encoding "
        "cp1252 for a Western European file from Excel, or cp1251 or shift_jis"
    )


def _refuse_binary(text: str, name: str) -> None:
    if "\0" in text:
        raise InputError(f"{name}: binary data, not CSV, JSON, Parquet, xlsx or .npy")


def _read_as(encoding: str, path: Path, name: str, new_path: Callable[[], Path]) -> TextFile:
    n_lines = 1
    n_quotes = 0
    with path.open(encoding=encoding) as file:
        while chunk := file.read(2**20):
            n_lines += chunk.count("\n")
            n_quotes += '"' in chunk and chunk.count('"')
            _refuse_binary(chunk, name)
        if isinstance(file.newlines, tuple) or not encoding.startswith("utf-8"):
            file.seek(0)
            with (path := new_path()).open("w", encoding="utf-8", newline="\n") as copy:
                shutil.copyfileobj(file, copy)
    return TextFile(path, name, n_lines, n_quotes)
