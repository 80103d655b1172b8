"""The blocks of a large job, as files in a scratch folder that Dask's workers can open too."""

import pickle
import shutil
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from crowdgain.models.threads import in_threads
from crowdgain.tasks.config.environment import scratch

R = TypeVar("R")


def read_parquet(path: Path) -> pa.Table:
    """On this thread alone, since a store runs one task a core."""
    with pq.ParquetFile(path, pre_buffer=False) as file:
        return file.read(use_threads=False)


@dataclass(frozen=True, eq=False)
class BlockFile:
    """An index of ids is Parquet, so that DuckDB can join on it. Any other value is pickled."""

    path: Path

    @classmethod
    def write(cls, value: Any, folder: Path) -> "BlockFile":
        path = folder / uuid.uuid4().hex
        if isinstance(value, pd.Index):
            path = path.with_suffix(".parquet")
            table = value.to_frame(index=False, name="item")
            table.to_parquet(path, compression="zstd", use_dictionary=False)
            return cls(path)
        # Arrays are read on every pass of a fit, so they get the quicker codec.
        path = path.with_suffix(".zst" if isinstance(value, pd.DataFrame) else ".lz4")
        with pa.output_stream(path) as file:
            cloudpickle.dump(value, file)
        return cls(path)

    def read(self) -> Any:
        if self.path.suffix == ".parquet":
            return pd.Index(read_parquet(self.path)["item"].to_pandas()).rename(None)
        with pa.input_stream(self.path) as file:
            return pickle.load(file)


def call_on_blocks(*call: Any) -> Any:
    """Call the first argument on the others. Each may be a `BlockFile`, which is read first."""
    function, *arguments = (each.read() if isinstance(each, BlockFile) else each for each in call)
    return function(*arguments)


class DiskStore:
    """A `Store` whose work runs in this process's threads."""

    min_votes = 4_000_000

    @cached_property
    def folder(self) -> Path:
        """It goes with the store. If the process is killed, the next store removes it."""
        parent = scratch()
        for other in parent.glob("blocks-*/"):
            with suppress(Timeout, OSError):
                _remove_folder(other, FileLock(f"{other}.lock").acquire(timeout=0).lock)
        folder = parent / f"blocks-{uuid.uuid4().hex}"
        lock = FileLock(f"{folder}.lock", thread_local=False).acquire().lock
        folder.mkdir(mode=0o700)
        weakref.finalize(self, _remove_folder, folder, lock)
        return folder

    def new_folder(self) -> Path:
        folder = self.folder / uuid.uuid4().hex
        folder.mkdir()
        return folder

    def fetch(self, function: Callable[..., R], *arguments: Sequence[Any]) -> Iterator[R]:
        return in_threads(partial(call_on_blocks, function), *arguments)

    def keep(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        return self.keep_apart(lambda *call: [function(*call)], *arguments)[0]

    def keep_apart(
        self, function: Callable[..., Sequence[Any]], *arguments: Sequence[Any]
    ) -> list[list[Any]]:
        folder = self.folder

        def write(*call: Any) -> list[BlockFile]:
            return [BlockFile.write(member, folder) for member in function(*call)]

        by_member = zip(*self.fetch(write, *arguments), strict=True)
        return [list(map(self.own, files)) for files in by_member]

    def own(self, file: BlockFile) -> BlockFile:
        """Delete the file once nothing refers to it. Until then it keeps the store alive."""
        weakref.finalize(file, lambda path, _store: path.unlink(missing_ok=True), file.path, self)
        return file


def _remove_folder(folder: Path, lock: Any) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    Path(lock.lock_file).unlink(missing_ok=True)
    lock.release()
