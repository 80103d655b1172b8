"""The first rows of some files that are alike, with what the flags say of them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import ROLES, Fields, Keywords, Reading
from crowdgain.tasks.ingest.tables import Table, fields, names
from crowdgain.tasks.ingest.tables.column import ColumnProfile, combine

_MAX_PROFILED_FIELDS, _MAX_SHOWN_FIELDS = 100, 20


class Question(InputError):
    """A doubt about a reading. It keeps a few `examples` of each field's cells."""

    def __init__(self, doubt: str, readings: Sequence[Keywords] = (), examples: Any = ()) -> None:
        super().__init__(doubt, readings=readings)
        self.doubt = doubt
        self.examples: dict[str, list[str]] = dict(examples)


class Layout:
    def __init__(
        self, table: Table, given: Reading, context: Context, export: Export | None
    ) -> None:
        self.table, self.context, self.export = table, context, export
        self.usual_item = names.find(table.columns, [*names.ITEM, *names.ROW_NUMBERS])
        self.missing = []  # the roles for which a flag names a field that is not there
        for role in ROLES:
            named = getattr(given, role)
            named = export.spelled(table, named, role == "label") if export else named
            if (found := fields.find_fields(table, named)) is None:
                self.missing.append(role)
            else:
                given = Reading.of(vars(given) | {role: found})
        self.given = given
        self.item_of_rows = given.item or (self.usual_item or fields.ROW,)
        self._columns: dict[str, ColumnProfile] = {}

    def __getitem__(self, field: str) -> ColumnProfile:
        if field not in self._columns:
            if (cells := fields.cells_of(self.table, field)) is None:
                cells = pd.Series(None, self.table.frame.index, object, field)
            self._columns[field] = ColumnProfile(cells)
        return self._columns[field]

    def codes(self, *names: str) -> NDArray[np.int64]:
        return combine(self[field].codes for field in names)

    def repeats(self, *names: str) -> float:
        """The share of the rows that are like an earlier one in all these fields."""
        return float(1 - (self.codes(*names).max() + 1) / len(self.table))

    def sample(self, n_rows: int, item: Fields = ()) -> "Layout":
        """The first rows of each file, and the other rows of their items."""
        if len(self.table) <= n_rows:
            return self
        keep = self.table.row_numbers() < n_rows / len(self.table.files)
        if item and item != (fields.ROW,):
            ids = self[item[0]].cells
            ids = ids.astype("str") if ids.dtype == object else ids
            keep = ids.isin(ids[keep]).to_numpy()
            keep = keep & (keep.cumsum() <= 30 * n_rows)
        return Layout(self.table.where(keep), self.given, self.context, self.export)

    def reading(self, format: str, **roles: Sequence[str]) -> Reading:
        """The flags go before any role that is recognised."""
        own: Any = {role: getattr(self.given, role) or tuple(each) for role, each in roles.items()}
        return Reading(format, self.given.records, query=self.given.query, **own)

    def ask(self, doubt: str, *offers: Keywords) -> Question:
        examples = {f: list(self[f].counts)[:3] for f in self.fields[:_MAX_SHOWN_FIELDS]}
        return Question(f"{self.table.name}: {doubt}", offers, examples)

    def refuse_missing_fields(self) -> None:
        for role in self.missing:
            names.given(self.fields, ",".join(getattr(self.given, role)), self.table.name)

    def owners_of_files(self, item: Fields) -> Fields:
        """The part of the path that is the worker, or nothing if no two files share an item.

        It is the part that joins the most files without repeating an item. That is the folder in
        `ann/batch1.csv`, and the file in `batch1/ann.csv`.
        """
        if self.repeats(*item) == self.repeats(fields.TABLE, *item):
            return ()
        fitting = [f for f in fields.of_paths(self.table) if self.repeats(f, *item) <= 0.1]
        return (min(fitting, key=lambda each: self[each].n_distinct, default=fields.TABLE),)

    @cached_property
    def fields(self) -> list[str]:
        """The first columns, folders like `judge=ann`, and the fields inside the columns."""
        outer = [
            *self.table.columns[:_MAX_PROFILED_FIELDS],
            *fields.partitions(self.table.files[0]),
        ]
        first = {field: self[field].first for field in outer}
        return list(dict.fromkeys([*first, *fields.fields_in(first)]))[: 2 * _MAX_PROFILED_FIELDS]

    @cached_property
    def keys(self) -> list[str]:
        """The fields that could name an item or a worker. Of those that group alike, the first."""
        by_grouping: dict[bytes, str] = {}
        for field in sorted(self.fields[:50], key=lambda field: not names.is_id(field)):
            column = self[field]
            is_odd = column.is_nested or column.has_blanks or column.is_measurement
            if not (is_odd or names.is_truth(field) or names.is_remark(field)):
                by_grouping.setdefault(column.codes.tobytes(), field)
        return [field for field in by_grouping.values() if self[field].n_distinct > 1]

    @cached_property
    def worker(self) -> Fields:
        """The field that names one worker on each row, by a flag or by its name."""
        if given := self.given.worker:
            return () if "worker" in self.missing or self[given[0]].is_nested else given
        worker = names.find([*self.table.columns, *self.fields], names.WORKER)
        if worker is None or self[worker].is_nested:
            return ()
        # With a row an item, `user` may be its author, and `judge` may hold one judge's votes.
        is_weak = names.plain(worker) in names.WEAK_WORKER
        if is_weak or sum(map(names.is_source, self.fields)) > 2:
            keys = (k for k in self.keys if k != worker and (names.is_id(k) or self[k].is_text))
            item = self.usual_item or next(keys, fields.ROW)
            return (worker,) if self.repeats(item, worker) < self.repeats(item) else ()
        return (worker,)
