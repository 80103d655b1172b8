"""A table of cells, before anyone knows what they mean."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.notes import Notes

BATCH_ROWS, BATCH_CELLS = 2**15, 2**22


class Part(Protocol):
    """A table that may still be on disk. `notes` is told of the rows that are skipped."""

    @property
    def name(self) -> str: ...
    @property
    def columns(self) -> list[str]: ...
    @property
    def max_rows(self) -> int: ...  # at least its length, which may take a pass over the file
    def __len__(self) -> int: ...
    def batches(self, size: int = BATCH_ROWS, notes: Notes | None = None) -> Iterator["Table"]: ...
    def load(self, columns: Sequence[str] | None = None, notes: Notes | None = None) -> "Table": ...


@dataclass(frozen=True)
class Table:
    """Rows in memory. The frame's index is unique, and `place` finds a row from it."""

    name: str
    frame: pd.DataFrame
    unit: str = "row"
    has_header: bool = True
    is_array: bool = False
    is_indexed: bool = False  # a DataFrame whose index of distinct integers names its items
    class_names: dict[str, list[str]] = field(default_factory=dict)  # of columns that hold numbers
    document: dict[str, Any] | None = None  # the JSON object that the rows were taken from
    matrix: Any = None  # a sparse one or one of three dimensions, which then is not in the frame
    number: int = 0  # of its first file, among those that are read together
    first_row: int = 0  # how many rows of its file come before it
    # For rows that were stacked or unpacked: their files, and by index their `origins`.
    stacked_files: tuple[str, ...] = ()
    origin: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.frame)

    max_rows = property(__len__)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def files(self) -> tuple[str, ...]:
        return self.stacked_files or (self.name,)

    def origins(self) -> NDArray[np.int64]:
        """For each row: which of the `files` it is from, its line there, and its row from 0."""
        if self.origin is not None:
            return np.asarray(self.origin[self.frame.index])
        return np.array([self.file_numbers(), self.frame.index, self.row_numbers()], np.int64).T

    def row_numbers(self) -> NDArray[np.int64]:
        rows = np.arange(self.first_row, self.first_row + len(self))
        return rows if self.origin is None else self.origins()[:, 2]

    def file_numbers(self) -> NDArray[np.int64]:
        return np.zeros(len(self), np.int64) if self.origin is None else self.origins()[:, 0]

    def place(self, row: Any) -> str:
        file, line = (0, row) if self.origin is None else self.origin[row, :2]
        return f"{self.files[file]}, {self.unit} {line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def refuse(self, is_wrong: Any, cause: str, column: str | None = None) -> None:
        """Raise for the first row that is wrong, and show its cell in the `column`."""
        if is_wrong.any():
            row = getattr(is_wrong, "index", self.frame.index)[is_wrong.argmax()]
            if column:
                cause = f"{str(self.frame.at[row, column])!r:.40} in column {column!r} {cause}"
            raise InputError(f"{self.place(row)}: {cause}")

    def find(self, *usual: str) -> pd.Series | None:
        """The first column that has one of these names, in any spelling."""
        return self.frame.get(names.find(self.columns, usual))

    def records(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Each row's index and cells, with None for those that are missing."""
        cells = self.frame.astype(object).where(self.frame.notna(), None)
        return zip(self.frame.index, cells.to_dict("records"), strict=True)

    def with_frame(self, frame: pd.DataFrame) -> Self:
        return replace(self, frame=frame)

    def where(self, keep: Any) -> Self:
        return self.with_frame(self.frame[keep])

    def without(self, columns: Iterable[str]) -> Self:
        return self.with_frame(self.frame.drop(columns=list(columns), errors="ignore"))

    def without_empty_columns(self) -> Self:
        """Those with no name and no cell, as a spreadsheet leaves them."""
        unnamed = self.frame.filter(regex="^Unnamed: ")
        return self.without(name for name in unnamed if (unnamed[name].str.strip() == "").all())

    def expand(self, frame: pd.DataFrame) -> "Table":
        """A table of other rows. The index of `frame` says which of these each came from."""
        origin = self.origins()[self.frame.index.get_indexer(frame.index)]
        flags: dict[str, Any] = {"has_header": True, "is_array": False, "is_indexed": False}
        return replace(self, frame=frame.reset_index(drop=True), origin=origin, **flags)

    def load(self, columns: Sequence[str] | None = None, notes: Notes | None = None) -> "Table":
        return self if columns is None else self.with_frame(self.frame[list(columns)])

    def batches(self, size: int = BATCH_ROWS, notes: Notes | None = None) -> Iterator["Table"]:
        if len(self) <= size or self.matrix is not None:
            yield self
            return
        for start in range(0, len(self), size):
            rows = self.frame.iloc[start : start + size]
            yield replace(self, frame=rows, first_row=self.first_row + start)


def stack(tables: Sequence[Table]) -> Table:
    """One table, whose rows remember their file. Columns are matched in any letter case."""
    if len(tables) == 1:
        return tables[0]
    spelling: dict[str, str] = {}
    frames = []
    origins = []
    files: tuple[str, ...] = ()
    for table in tables:
        columns = names.distinct(spelling.get(name.casefold(), name) for name in table.columns)
        spelling = {name.casefold(): name for name in table.columns} | spelling
        frames.append(table.frame.set_axis(columns, axis=1))
        origins.append(table.origins() + np.array([len(files), 0, 0]))
        files += table.files
    # Beside floats or blanks, long integers would lose digits.
    if any(not frame.dtypes.equals(frames[0].dtypes) for frame in frames):
        frames = [f.astype(dict.fromkeys(f.select_dtypes("number"), object)) for f in frames]
    whole = replace(tables[0], name=group_name(files), frame=pd.concat(frames, ignore_index=True))
    return replace(whole, is_indexed=False, stacked_files=files, origin=np.concatenate(origins))


def group_name(files: Sequence[str]) -> str:
    return files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1:,} more"
