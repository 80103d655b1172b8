"""Open whatever holds a table: a file of any known kind, a glob, a URL or an object in memory."""

from __future__ import annotations

import hashlib
import io
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.display import hide_secrets
from crowdgain.tasks.ingest.files import huggingface
from crowdgain.tasks.ingest.files.archive import is_archive, members
from crowdgain.tasks.ingest.files.decoding import decode, gunzip, parse_json
from crowdgain.tasks.ingest.files.delimited import read_delimited
from crowdgain.tasks.ingest.files.json_records import read_json
from crowdgain.tasks.ingest.files.large_csv import CsvFile, scan_csv
from crowdgain.tasks.ingest.files.locations import expand, fetch, is_saved_dataset
from crowdgain.tasks.ingest.files.workbook import read_workbook
from crowdgain.tasks.ingest.tables import ParquetFile, Part, Table, distinct_names, names, to_frame
from crowdgain.tasks.notes import Notes, quoted

P = TypeVar("P", bound=Part | CsvFile)


@dataclass(frozen=True)
class Origin:
    role: str  # votes, items, gold, ...
    name: str
    digest: str  # SHA-256 of the content


@dataclass
class Opener:
    """Opens sources, and keeps the digest of each."""

    options: ReadOptions
    notes: Notes
    origins: list[Origin] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)  # of all the tables so far

    def open(self, source: Any, role: str) -> list[Part]:
        if (
            isinstance(source, list | tuple)
            and source
            and all(isinstance(each, int) for each in source)
        ):
            source = np.array(source)
        return self._checked(self._parts(source, role), role)

    def _checked(self, parts: list[P], role: str) -> list[P]:
        empty = [part for part in parts if _is_empty(part)]
        for part in empty:
            # Spark writes a shard for each of its tasks, even one that had no rows.
            is_shard = re.search(r"(^|[/\\])part[-.]|\.parquet$", part.name)
            if len(empty) == len(parts) or not is_shard:
                raise InputError(f"{part.name}: the file is empty: there are no rows to read")
        if empty:
            self.notes.say(f"{len(empty):,} parts have no rows, such as {empty[0].name}")
        for part in parts:
            if isinstance(part, Table) and part.matrix is not None and role != "votes":
                raise InputError(f"{part.name}: only votes may be sparse, or have three dimensions")
            if isinstance(part, Table) and part.repeated:
                self.notes.say(
                    f"{part.name}: columns with one name are {quoted(sorted(part.repeated))}"
                )
            self.columns.update(part.columns)
        return [part for part in parts if not _is_empty(part)]

    def open_large(self, source: Any, least_bytes: int) -> list[Part | CsvFile]:
        """Votes. If the local files together are so large, tidy CSV is checked and not held."""
        sources = source if isinstance(source, list | tuple) else [source]
        if not all(isinstance(each, str | os.PathLike) for each in sources):
            return list(self.open(source, "votes"))
        files = [name for each in sources for name in expand(os.fspath(each), self.notes)]
        local = [name for name in files if os.path.isfile(name) and os.access(name, os.R_OK)]
        if sum(map(os.path.getsize, local)) < least_bytes:
            return self._checked(self._of_files(files, "votes"), "votes")
        parts: list[Part | CsvFile] = []
        for name in files:
            csv = scan_csv(name, self.options) if name in local else None
            if csv is None:
                parts += self._open_name(name, "votes")
                continue
            parts.append(csv)
            self._record_digest("votes", name, csv.digest)
            self.notes.used |= {"encoding", "separator", "header"}
        return self._checked(parts, "votes")

    def whole(self, part: Part | CsvFile) -> Part:
        """As `open` would have given it."""
        if not isinstance(part, CsvFile):
            return part
        return self._parse(self._bytes(part.name, "votes"), part.name)

    def _of_files(self, files: list[str], role: str) -> list[Any]:
        return [part for name in files for part in self._open_name(name, role)]

    def _parts(self, source: Any, role: str) -> list[Part]:
        if isinstance(source, list | tuple):
            return [part for each in source for part in self._parts(each, role)]
        if isinstance(source, str | os.PathLike):
            return self._of_files(expand(os.fspath(source), self.notes), role)
        return [self._in_memory(source, role)]

    def text(self, name: str, role: str) -> str:
        return decode(
            self._bytes(name, role), hide_secrets(name), self.options.encoding, self.notes
        )

    def _in_memory(self, source: Any, role: str) -> Table:
        name = f"the {role}"
        if isinstance(source, pd.Series) and source.name is not None:
            table = self._in_memory(source.rename(None), role)
            return replace(table, series_name=str(source.name))
        if isinstance(source, pd.Series | dict) and not hasattr(source, "column_names"):
            labels = pd.Series(source)
            source = pd.DataFrame({"item": labels.index, "label": labels.array})
        if isinstance(source, pd.DataFrame):
            indexed = names.find([str(n) for n in source.index.names], names.ITEM) is not None
            labelled = pd.api.types.is_string_dtype(source.index) and source.index.name is None
            frame = source.rename(columns=str)
            if (indexed or labelled) and names.find(frame.columns, names.ITEM) is None:
                frame = frame.reset_index(names="item" if labelled else None)
            columns, repeated = distinct_names(list(frame.columns))
            table = Table(name, frame.set_axis(columns, axis=1), repeated=repeated)
            if pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique:
                return replace(table, frame=table.frame.rename_axis(None), is_indexed=True)
            return replace(table, frame=table.frame.reset_index(drop=True))
        if isinstance(source, np.ndarray) or type(source).__module__.startswith("scipy.sparse"):
            return _array_table(source, name)
        if type(source).__module__.startswith("datasets."):
            return huggingface.dataset_table(source, name, self.options.split, self.notes)
        raise InputError(
            f"{name}: give a path, DataFrame, array or Dataset, not {type(source).__name__}"
        )

    def _open_name(self, name: str, role: str) -> list[Part]:
        path = Path(os.devnull if "://" in name else name)  # a signed URL is too long for a path
        on_hub = name.startswith("hf:") and not name.startswith("hf://")
        if on_hub or is_saved_dataset(path):
            dataset = huggingface.open_dataset(name.removeprefix("hf:"), on_disk=not on_hub)
            table = huggingface.dataset_table(dataset, name, self.options.split, self.notes)
            self._record(role, name, huggingface.content_digest(table))
            return [table]
        if path.is_dir():
            return [self._open_wrench(path, role)]
        if path.is_file() and _starts_with(path, b"PAR1"):
            with path.open("rb") as file:
                self.origins.append(
                    Origin(role, name, hashlib.file_digest(file, "sha256").hexdigest())
                )
            return [open_parquet(name)]
        data = self._bytes(name, role)
        files = (
            members(data, hide_secrets(name), self.notes) if is_archive(data) else [(name, data)]
        )
        return [self._parse(content, each) for each, content in files]

    def _open_wrench(self, folder: Path, role: str) -> Part:
        split = self.options.split or "train"
        self.notes.used.add("split")
        table = self._parse(
            self._bytes(str(folder / f"{split}.json"), role), str(folder / f"{split}.json")
        )
        self.notes.say(f"{folder}: a WRENCH folder; read the {split} split (--split names another)")
        file = str(folder / "label.json")
        try:
            listed = parse_json(decode(self._bytes(file, role), file, None, self.notes), file)
            classes = [str(listed[str(i)]) for i in range(len(listed))]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f'{file}: expected class names like {{"0": "ham", "1": "spam"}}'
            ) from error
        return replace(table, class_names={"weak_labels": classes, "label": classes})

    def _record(self, role: str, name: str, content: bytes) -> None:
        self._record_digest(role, name, hashlib.sha256(content).hexdigest())

    def _record_digest(self, role: str, name: str, digest: str) -> None:
        origin = Origin(role, name, digest)
        if origin not in self.origins:
            self.origins.append(origin)

    def _bytes(self, name: str, role: str) -> bytes:
        data = fetch(name)
        self._record(role, hide_secrets(name), data)
        return data

    def _parse(self, data: bytes, name: str) -> Table:
        """Go by the content, since the name of a download or an export often says nothing."""
        name = hide_secrets(name)
        if data.startswith(b"\x1f\x8b"):
            data = gunzip(data, name)
        if not data.strip():
            return Table(name, pd.DataFrame())
        if data.startswith(b"PAR1"):
            return open_parquet(name, data).load()
        if data.startswith(b"PK\x03\x04"):
            return read_workbook(data, name, self.options, self.notes)
        if data.startswith(b"\x93NUMPY"):
            try:
                return _array_table(np.load(io.BytesIO(data), allow_pickle=False), name)
            except (ValueError, MemoryError) as error:
                raise InputError(
                    f"{name}: not a plain array of numbers or text: {error}"
                ) from error
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name}: the old .xls format; save it as .xlsx or CSV")
        self.notes.used.add("encoding")
        text = decode(data, name, self.options.encoding, self.notes)
        ending = Path(name.lower().removesuffix(".gz")).suffix.partition("::")[0]
        bracketed = text[:1000].lstrip().startswith(("{", "[")) and ending not in (".csv", ".tsv")
        if bracketed or (ending in (".json", ".jsonl") and text.strip()):
            return read_json(text, name)
        return read_delimited(text, name, self.options, self.notes)


def _starts_with(path: Path, mark: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(mark)) == mark
    except PermissionError:
        return False  # reported when it is read


def open_parquet(name: str, data: bytes | None = None) -> Part:
    """`data` is its content, unless it is a local file."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(name if data is None else io.BytesIO(data))
        classes = huggingface.parquet_class_names(file.schema_arrow)
        columns, repeated = distinct_names(file.schema_arrow.names)
        if data is None and not repeated:
            return ParquetFile(name, columns, file.metadata.num_rows, classes)
        frame = to_frame(file.read().rename_columns(columns))
        return Table(name, frame, class_names=classes, is_parquet=True, repeated=repeated)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: damaged Parquet: {error}") from error


def _is_empty(part: Part | CsvFile) -> bool:
    has_matrix = isinstance(part, Table) and part.matrix is not None
    return not len(part) or not (part.columns or has_matrix)


def _array_table(array: Any, name: str) -> Table:
    is_dense = isinstance(array, np.ndarray)
    if array.ndim not in ((1, 2, 3) if is_dense else (2,)) or array.dtype.names:
        raise InputError(
            f"{name}: expected a plain array with a row an item, not shape {array.shape}"
        )
    if array.ndim == 3 or not is_dense:
        return Table(name, pd.DataFrame(index=range(array.shape[0])), is_array=True, matrix=array)
    return Table(name, pd.DataFrame(array, copy=False).rename(columns=str), is_array=True)
