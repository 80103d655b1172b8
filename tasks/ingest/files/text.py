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

    @property
    def is_json(self) -> bool:
        """An empty file is JSON Lines without any lines."""
        start = self.read(2**16).lstrip()[:1]
        name = self.name.lower().removesuffix(".gz")
        is_nested = start in "{[" and not name.endswith((".csv", ".tsv"))
        return not start or is_nested or name.endswith((".json", ".jsonl"))


def open_text(path: Path, name: str, given: str | None, new_path: Callable[[], Path]) -> TextFile:
    """The `given` encoding is for files that are not Unicode, as only some of a job's may be."""
    with path.open("rb") as file:
        unicode = json.detect_encoding(file.read(4))  # UTF-8, 16 or 32, with a mark or without
    for encoding in filter(None, (unicode, given)):
        with suppress(UnicodeError, LookupError):
            return _read_as(encoding, path, name, new_path)
    with path.open(encoding=unicode, errors="replace") as lines:
        line = next((number for number, text in enumerate(lines, 1) if "\ufffd" in text), 1)
    raise InputError(
        f"{name}, line {line}: not {given or 'UTF-8'} text; name its encoding, as in --encoding "
        "cp1252 for a Western European file from Excel. Binary data must be Parquet, xlsx or .npy"
    )


def _read_as(encoding: str, path: Path, name: str, new_path: Callable[[], Path]) -> TextFile:
    n_lines, n_quotes = 1, 0
    with path.open(encoding=encoding) as file:
        while chunk := file.read(2**20):
            n_lines += chunk.count("\n")
            n_quotes += '"' in chunk and chunk.count('"')
            if "\0" in chunk:
                raise InputError(f"{name}: binary data, not CSV, JSON, Parquet, xlsx or .npy")
        if isinstance(file.newlines, tuple) or not encoding.startswith("utf-8"):
            file.seek(0)
            with (path := new_path()).open("w", encoding="utf-8", newline="\n") as copy:
                shutil.copyfileobj(file, copy)
    return TextFile(path, name, n_lines, n_quotes)
