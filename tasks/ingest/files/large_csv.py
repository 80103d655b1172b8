"""Read a tidy CSV or TSV file a piece at a time.

One pass checks every row, and notes where some of them start. A file with anything that the careful
reader would have to mend or report is left to that reader.
"""

from __future__ import annotations

import codecs
import hashlib
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.ingest.files.delimited import read_delimited, separator_of, tidy_rows
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.notes import Notes

CHUNK_BYTES = 2**22
_HEAD_BYTES = 2**18
_FIRST_LINE = 2  # under the header


@dataclass(frozen=True)
class CsvFile:
    name: str
    columns: list[str]
    separator: str
    digest: str  # SHA-256 of the content
    edges: list[int]  # chunk i has the rows from edges[i] up to edges[i + 1]
    offsets: list[int]  # the same in bytes

    def __len__(self) -> int:
        return self.edges[-1]

    def rows(self, start: int, stop: int, columns: Sequence[str] | None = None) -> Table:
        stop = min(stop, len(self))
        first = bisect_right(self.edges, start) - 1
        end = bisect_left(self.edges, stop)
        with open(self.name, "rb") as file:
            file.seek(self.offsets[first])
            data = file.read(self.offsets[end] - self.offsets[first])
        found = tidy_rows(data, self.columns, self.separator)
        if found is None or len(found) != self.edges[end] - self.edges[first]:
            raise InputError(f"{self.name}: it changed while this run was using it; run again")
        wanted = found.select(list(columns or self.columns))
        frame = wanted.slice(start - self.edges[first], stop - start).combine_chunks().to_pandas()
        lines = pd.RangeIndex(start + _FIRST_LINE, stop + _FIRST_LINE)
        decimal = "," if self.separator == ";" else None
        return Table(self.name, frame.set_axis(lines), decimal=decimal)


def scan_csv(name: str, options: ReadOptions) -> CsvFile | None:
    """None unless it is UTF-8 text with a header on its first line, and only full rows below."""
    with open(name, "rb") as file:
        layout = _layout(file.read(_HEAD_BYTES), name, options)
        if layout is None:
            return None
        columns, separator = layout
        file.seek(0)
        header = file.readline()
        digest = hashlib.sha256(header)
        edges = [0]
        offsets = [len(header)]
        for chunk in _chunks(file, digest):
            found = tidy_rows(chunk, columns, separator)
            if found is None or b"\0" in chunk:
                return None
            edges.append(edges[-1] + len(found))
            offsets.append(offsets[-1] + len(chunk))
    return CsvFile(name, columns, separator, digest.hexdigest(), edges, offsets)


def _layout(head: bytes, name: str, options: ReadOptions) -> tuple[list[str], str] | None:
    """The columns and the separator, if the careful reader finds the first rows as they stand."""
    if options.encoding and not re.fullmatch(r"(?i)utf[-_]?8(-sig)?", options.encoding):
        return None
    head = head[: _end_of_rows(head)].removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    if b"\0" in head or head.lstrip().startswith((b"{", b"[", b"```")):
        return None
    notes = Notes()
    try:
        text = head.decode()
        separator = separator_of(text, options)
        careful = read_delimited(text, name, options, notes)
    except (UnicodeDecodeError, InputError):
        return None
    if notes.facts or notes.warnings or careful.repeated or not careful.has_header:
        return None
    if careful.frame.index[:1].tolist() != [_FIRST_LINE] or separator == " ":
        return None
    return careful.columns, separator


def _chunks(file: BinaryIO, digest: hashlib._Hash) -> Iterator[bytes]:
    """Whole rows, up to any blank lines at the end. All that is read goes into the digest."""
    rest = b""
    while data := file.read(CHUNK_BYTES):
        digest.update(data)
        rest += data
        end = _end_of_rows(rest.rstrip(b"\r\n"))
        if end or len(rest) > _HEAD_BYTES + 4 * CHUNK_BYTES:  # no row is so long, and it will fail
            yield rest[: end or None]
            rest = rest[end or len(rest) :]
    if last := rest.rstrip(b"\r\n"):
        yield last


def _end_of_rows(data: bytes) -> int:
    """The place after the last line break that is outside quotes, or 0."""
    end = data.rfind(b"\n") + 1
    n_quotes = data.count(b'"', 0, end)
    while n_quotes % 2:
        earlier = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        n_quotes -= data.count(b'"', earlier, end)
        end = earlier
    return end
