"""Open whatever holds a table: a file of any known kind, a glob, a URL or an object in memory."""

import hashlib
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import ReadOptions
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.files import locations, objects, packed
from crowdgain.tasks.ingest.files.delimited import CsvFile
from crowdgain.tasks.ingest.files.json_records import read_json
from crowdgain.tasks.ingest.files.parquet import ParquetFile, arrow_table
from crowdgain.tasks.ingest.files.text import TextFile, open_text
from crowdgain.tasks.ingest.files.workbook import read_workbook
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.notes import Notes

MAX_LOADED_CELLS = 2**23  # of a job's vote files; further ones stay on disk until they are read


@dataclass(frozen=True)
class Origin:
    role: str  # votes, items, gold, ...
    name: str
    digest: str  # SHA-256 of the content


@dataclass(eq=False)
class Opener:
    """Opens sources, and keeps the digest of each. Its files of votes last as long as it does."""

    options: ReadOptions
    notes: Notes
    origins: list[Origin] = field(default_factory=list)
    store: DiskStore | None = None
    columns: set[str] = field(default_factory=set)  # of all the tables so far

    def open(self, source: Any, role: str) -> list[Part]:
        """Many votes, and other tables that are local Parquet, stay on disk."""
        parts, empty = [], []
        n_cells = 0
        for part in self._parts(source, role):
            n_cells += part.max_rows * len(part.columns)
            is_lasting = isinstance(part, ParquetFile) and part.path == Path(part.name).absolute()
            if n_cells <= MAX_LOADED_CELLS if role == "votes" else not is_lasting:
                part = part.load(notes=self.notes)
            self.columns.update(part.columns)
            head = next(part.batches(1), Table("", pd.DataFrame()))
            if head.matrix is not None and role != "votes":
                raise head.error("only votes may be sparse, or have three dimensions")
            if len(head) and (head.columns or head.matrix is not None):
                parts.append(part)
            else:
                empty.append(part.name)
        if refused := [name for name in empty if not (parts and locations.SHARD.search(name))]:
            raise InputError(f"{refused[0]}: the file is empty: there are no rows to read")
        return parts

    def text(self, name: str, role: str) -> str:
        location = locations.expand(name, self.notes)[0]
        return self._text(self._fetch(location, role), location.name).read()

    def new_path(self) -> Path:
        """For a download, or a file that is unpacked or recoded."""
        return self._scratch / uuid.uuid4().hex

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp("", "crowdgain-", self.store.folder if self.store else None)
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _parts(self, source: Any, role: str) -> Iterator[Part]:
        if isinstance(source, list | tuple) and not all(isinstance(n, int) for n in source):
            yield from (part for each in source for part in self._parts(each, role))
        elif isinstance(source, Table):
            yield source
        elif not isinstance(source, str | os.PathLike):
            yield objects.object_table(source, role, self.options.split, self.notes)
        elif Path(source, "label.json").is_file():
            yield self._open_wrench(Path(source), role)
        elif locations.is_dataset(name := os.fspath(source)):
            rows = objects.dataset_rows(source, name, self.options.split, self.notes)
            digest = hashlib.sha256(rows.schema.serialize())
            for batch in rows.to_batches():
                digest.update(batch.serialize())
            self.origins.append(Origin(role, name, digest.hexdigest()))
            yield arrow_table(rows, name)
        else:
            for location in locations.expand(name, self.notes):
                path = self._fetch(location, role)
                for file in packed.unpack(path, location.name, self.new_path, self.notes):
                    yield from self._parse(*file)

    def _open_wrench(self, folder: Path, role: str) -> Table:
        split = self.options.split or "train"
        self.notes.used.add("split")
        self.notes.say(f"{folder}: a WRENCH folder; read the {split} split (--split names another)")
        paths = (str(folder / f"{name}.json") for name in (split, "label"))
        table, labels = (read_json(self.text(path, role), path) for path in paths)
        listed = labels.document or {}
        if set(listed) != set(map(str, range(max(1, len(listed))))):
            raise labels.error('expected class names like {"0": "ham", "1": "spam"}')
        classes = [str(listed[str(number)]) for number in range(len(listed))]
        return replace(table, class_names={"weak_labels": classes, "label": classes})

    def _fetch(self, location: locations.Location, role: str) -> Path:
        """A local file with its content, which is recorded. A pipe can be read only once."""
        path = Path(location.path)
        with locations.reaching(location.name):
            if location.system:
                location.system.get_file(location.path, str(path := self.new_path()))
            elif not path.is_file():
                path = packed.copy(path.open("rb"), self.new_path())
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        self.origins.append(Origin(role, location.name, digest))
        return path

    def _text(self, path: Path, name: str) -> TextFile:
        self.notes.used.add("encoding")
        return open_text(path, name, self.options.encoding, self.new_path)

    def _parse(self, path: Path, name: str) -> Iterator[Part]:
        mark = packed.mark_of(path)
        if mark == b"PAR1":
            yield ParquetFile.open(path, name)
            return
        text = None if mark in (packed.ZIP, b"\x93NUM") else self._text(path, name)
        if text and not text.is_json:
            yield CsvFile(text, self.options, self.notes)
        elif path.stat().st_size > limits.BYTES_IN_MEMORY:
            raise InputError(f"{name}: over the size limit for its format; save it as Parquet")
        elif text:
            yield read_json(text.read(), name)
        elif mark == packed.ZIP:
            yield from read_workbook(path, name, self.options, self.notes)
        else:
            yield objects.read_array(path, name)
