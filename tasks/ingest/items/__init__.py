"""The items: their ids, and the tables that hold their columns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import DataSettings, as_fields
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.cells import places
from crowdgain.tasks.ingest.tables.column import ColumnProfile
from crowdgain.tasks.ingest.tables.ids import id_fields, id_type, item_ids
from crowdgain.tasks.ingest.tables.types import ValueType, common
from crowdgain.tasks.notes import Notes, quoted

R = TypeVar("R")
EMBEDDING = "embedding"
_SAMPLE_ROWS, _SAMPLED_PARTS = 30_000, 20


@dataclass(frozen=True)
class Items:
    parts: Sequence[Part]
    ids: pd.Index  # distinct, in input order
    rows: NDArray[np.int64]  # each id's row in the parts laid end to end
    id_columns: frozenset[str] = frozenset()  # empty where items are numbered by row
    id_type: ValueType | None = None  # None if the ids are the votes'
    telling_ids: frozenset[str] = frozenset()  # the id columns that are features too
    # The columns that were also read as `truth`, `gold` or `votes`, with that role.
    answers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Sequence[Part], ids: Sequence[pd.Series], *details: Any) -> Self:
        """Each part's rows have these `ids`. Of an item's rows, the last stands."""
        codes, distinct = pd.factorize(pd.concat(ids))
        rows = np.empty(len(distinct), np.int64)
        rows[codes] = np.arange(len(codes))
        return cls(parts, distinct, rows, *details)

    @property
    def name(self) -> str:
        return self.parts[0].name

    @property
    def columns(self) -> list[str]:
        every = dict.fromkeys(column for part in self.parts for column in part.columns)
        return [column for column in every if column not in self.id_columns - self.telling_ids]

    def map(self, spread: Spread, function: Callable[..., R], shared: Any) -> list[R]:
        """Call function(shared, (part, its first row)) on each part. Only files are spread."""
        firsts = accumulate(map(len, self.parts), initial=0)
        spread = in_process if any(isinstance(part, Table) for part in self.parts) else spread
        return spread(function, shared, list(zip(self.parts, firsts, strict=False)))

    def sample(self) -> Table:
        """Up to 30,000 rows from across the parts, from which to learn the columns."""
        parts = self.parts[:: math.ceil(len(self.parts) / _SAMPLED_PARTS)]
        tables = [part if isinstance(part, Table) else next(part.batches()) for part in parts]
        step = math.ceil(sum(map(len, tables)) / _SAMPLE_ROWS)
        frame = pd.concat(table.frame.iloc[::step] for table in tables)
        return tables[0].with_frame(frame.reindex(columns=self.columns))

    def frame(self) -> pd.DataFrame:
        """Every item's own columns, in memory."""
        whole = pd.concat([part.load().frame for part in self.parts], ignore_index=True)
        return whole[self.columns].iloc[self.rows].set_axis(self.ids)

    def take(self, ids: pd.Index, columns: Sequence[str]) -> pd.DataFrame:
        """Some columns of some items, read a batch at a time. Unknown ids get blanks."""
        wanted, first, pieces = self.rows_of(ids), 0, []
        for table in (table for part in self.parts for table in part.batches()):
            rows = np.unique(wanted[(wanted >= first) & (wanted < first + len(table))])
            piece = table.frame.iloc[rows - first].reindex(columns=columns)
            pieces.append(piece.astype(object).set_axis(rows))
            first += len(table)
        return pd.concat(pieces).reindex(wanted).set_axis(ids).infer_objects()

    def rows_of(self, ids: pd.Index) -> NDArray[np.int64]:
        """Each id's row, or -1."""
        return np.append(self.rows, -1)[places(ids, self.ids)]


def read_items(
    given: Sequence[Part], data: DataSettings, notes: Notes, of_votes: Sequence[str] = ()
) -> Items:
    """`of_votes` are the fields that name the item in the votes."""
    parts = [_as_embedding(p) if isinstance(p, Table) and p.is_array else p for p in given]
    ids, types = [], []
    id_columns: frozenset[str] = frozenset()
    for part, n_before in zip(parts, accumulate(map(len, parts), initial=0), strict=False):
        head = next(part.batches(1000))
        fields = id_fields(head, as_fields(data.columns.item), of_votes)
        needed = [c for c in part.columns if any(f"{f}.".startswith(f"{c}.") for f in fields)]
        table = part.load(needed or part.columns[:1])
        ids.append(item_ids(table, fields, bool(data.columns.item), notes, n_before))
        types.append(id_type(table, fields))
        id_columns |= set(fields) & set(part.columns)
    telling = telling_ids(head.frame, id_columns, data)
    items = Items.of(parts, ids, id_columns, common(types), frozenset(telling))
    if n_twice := sum(map(len, ids)) - len(items.ids):
        every = pd.concat(ids)
        twice = quoted(every[every.duplicated()].unique(), 3)
        notes.warn(f"{items.name}: {n_twice:,} duplicate item ids ({twice}); the last row stands")
    return items


def telling_ids(frame: pd.DataFrame, id_columns: frozenset[str], data: DataSettings) -> list[str]:
    """The id columns that are the item itself: its text, or its image if no other column is."""
    others = (ColumnProfile(cells) for name, cells in frame.items() if name not in id_columns)
    needs_image = data.reads_images and not any(column.is_image for column in others)
    ids = [ColumnProfile(frame[name]) for name in frame if name in id_columns]
    is_shown = {c.name: needs_image if c.is_image else c.is_text and c.name != "item" for c in ids}
    return [name for name in is_shown if is_shown[name] or name in data.columns.features]


def with_embeddings(items: Items, array: Table) -> Items:
    """Add an array whose rows are in the order of the items' rows."""
    edges = list(accumulate(map(len, items.parts), initial=0))
    if not array.is_array or len(array) != edges[-1]:
        raise array.error(f"expected an array with the {edges[-1]:,} rows of {items.name}")
    vectors = _as_embedding(array).frame[EMBEDDING].array
    tables = zip((part.load() for part in items.parts), edges, edges[1:], strict=False)
    parts = [t.with_frame(t.frame.assign(**{EMBEDDING: vectors[a:b]})) for t, a, b in tables]
    return replace(items, parts=parts)


def _as_embedding(table: Table) -> Table:
    try:
        values = np.ascontiguousarray(table.frame.to_numpy(np.float32))
    except (ValueError, TypeError) as error:
        raise table.error(f"an array of features must be numbers: {error}") from error
    lists = pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    vectors = pd.arrays.ArrowExtensionArray(lists)
    return table.with_frame(pd.DataFrame({EMBEDDING: vectors}, table.frame.index))
