"""Arrow's tables, and Parquet files, which stay on disk and are read in batches."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.tables import BATCH_ROWS, Table, names, nesting
from crowdgain.tasks.notes import Notes


@dataclass(frozen=True)
class ParquetFile:
    path: Path
    name: str
    columns: list[str]
    group_sizes: dict[int, int]  # the rows of each row group that this stands for
    first_row: int = 0

    @classmethod
    def open(cls, path: Path, name: str) -> Self:
        with _reading(path, name) as file:
            sizes = {n: file.metadata.row_group(n).num_rows for n in range(file.num_row_groups)}
            return cls(path.absolute(), name, names.distinct(file.schema_arrow.names), sizes)

    def __len__(self) -> int:
        return sum(self.group_sizes.values())

    max_rows = property(__len__)

    def split(self, n_rows: float) -> Iterator[Self]:
        """Runs of row groups with about that many rows, for several processes to read."""
        starts = list(accumulate(self.group_sizes.values(), initial=0))
        for _, run in groupby(self.group_sizes, lambda group: starts[group] // n_rows):
            sizes = {group: self.group_sizes[group] for group in run}
            yield replace(self, group_sizes=sizes, first_row=starts[min(sizes)])

    def batches(self, size: int = BATCH_ROWS, notes: Notes | None = None) -> Iterator[Table]:
        first = self.first_row
        with _reading(self.path, self.name) as file:
            for batch in file.iter_batches(size, list(self.group_sizes), use_threads=False):
                yield self._table(batch, first)
                first += len(batch)

    def load(self, columns: Sequence[str] | None = None, notes: Notes | None = None) -> Table:
        with _reading(self.path, self.name) as file:
            rows = file.read_row_groups(list(self.group_sizes), columns)
        return self._table(rows, self.first_row)

    def _table(self, rows: pa.Table | pa.RecordBatch, first: int) -> Table:
        return arrow_table(rows, self.name, first)


@contextmanager
def _reading(path: Path, name: str) -> Generator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, buffer_size=2**18, pre_buffer=False) as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{name}: no such file; Dask's workers need the same files") from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name}: damaged Parquet: {error}") from error


def arrow_table(rows: pa.Table | pa.RecordBatch, name: str, first: int = 0) -> Table:
    """With the names of each `ClassLabel`, which Hugging Face leaves in the metadata."""
    metadata = (rows.schema.metadata or {}).get(b"huggingface", b"").decode(errors="replace")
    features = nesting.object_of(nesting.value_at(metadata, "info.features"))
    classes = {column: found for column in features if (found := _class_names(features[column]))}
    rows = rows.rename_columns(names.distinct(rows.schema.names))
    frame = rows.to_pandas(types_mapper=_dtype, ignore_metadata=True, use_threads=False)
    frame.index = pd.RangeIndex(first + 1, first + len(frame) + 1)
    return Table(name, frame, class_names=classes, first_row=first)


def _dtype(kind: pa.DataType) -> Any:
    """Integers with blanks stay exact, and lists of numbers are not copied."""
    is_list = pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind)
    is_vector = is_list and pa.types.is_floating(kind.value_type)
    return pd.ArrowDtype(kind) if is_vector or pa.types.is_integer(kind) else None


def _class_names(feature: Any) -> list[str]:
    labels = (each for each in nesting.objects_within(feature) if each.get("_type") == "ClassLabel")
    return list(next(labels, {}).get("names", []))
