"""The first rows of some files that are alike, with what the flags say of them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import ROLES, Fields, Keywords, Reading, flags
from crowdgain.tasks.ingest.tables import Table, fields, names
from crowdgain.tasks.ingest.tables.column import Column, combine

_MAX_PROFILED_FIELDS, _MAX_SHOWN_FIELDS = 200, 20


class Question(InputError):
    """`options` might settle the doubt. Those that are tried and work become its `readings`."""

    def __init__(self, doubt: str, options: Iterable[Keywords] = (), examples: Any = ()) -> None:
        super().__init__(doubt)
        self.doubt = doubt
        self.options = list(options)
        self.examples: dict[str, list[str]] = dict(examples)  # of each field's cells


class Layout:
    def __init__(
        self, table: Table, given: Reading, context: Context, export: Export | None
    ) -> None:
        self.table, self.context, self.export = table, context, export
        self.is_free_text = bool(export and export.platform.is_free_text)
        self.usual_item = names.find(table.columns, [*names.ITEM, *names.ROW_NUMBERS])
        folders = fields.partitions(table.files[0])  # like `judge=ann`
        self.outer_fields = list(dict.fromkeys([*table.columns, *folders]))
        self.missing = []  # the roles for which a flag names a field that is not there
        for role in ROLES:
            named = getattr(given, role)
            named = export.spelled(table, named, role == "label") if export else named
            if (found := fields.find_fields(table, named)) is None:
                self.missing.append(role)
            else:
                given = Reading.of(vars(given) | {role: found})
        self.given = given
        self._columns: dict[str, Column] = {}

    def __getitem__(self, field: str) -> Column:
        if field not in self._columns:
            if (cells := fields.cells_of(self.table, field)) is None:
                cells = pd.Series(None, self.table.frame.index, object, field)
            self._columns[field] = Column(cells)
        return self._columns[field]

    def codes(self, *names: str) -> NDArray[np.int64]:
        return combine(self[field].codes for field in names)

    def repeats(self, *names: str) -> float:
        """The share of the rows that are like an earlier one in all these fields."""
        return float(1 - (self.codes(*names).max() + 1) / len(self.table))

    def where(self, keep: Any) -> "Layout":
        return Layout(self.table.where(keep), self.given, self.context, self.export)

    def head(self, n_rows: int) -> "Layout":
        if len(self.table) <= n_rows:
            return self
        return Layout(self.table.first_rows(n_rows), self.given, self.context, self.export)

    def reading(self, format: str, **roles: Sequence[str]) -> Reading:
        """The flags go before any role that is recognised."""
        own: Any = {role: getattr(self.given, role) or tuple(each) for role, each in roles.items()}
        return Reading(format, self.given.records, query=self.given.query, **own)

    def ask(self, doubt: str, options: Iterable[Keywords] = ()) -> Question:
        return Question(
            f"{self.table.name}: {doubt}",
            options=[flags.with_patterns(each, self.table.columns) for each in options],
            examples={f: list(self[f].counts)[:3] for f in self.fields[:_MAX_SHOWN_FIELDS]},
        )

    def warn(self, warning: str) -> None:
        self.context.notes.warn(f"{self.table.name}: {warning}")

    def refuse_missing_fields(self) -> None:
        """A flag that a wide table has no use for gets only a warning."""
        unused = ("worker", "label") if self.given.format == "wide" else ()
        for role in (role for role in self.missing if role not in unused):
            names.given(self.fields, ",".join(getattr(self.given, role)), self.table.name)

    def are_names(self, columns: list[str]) -> bool:
        """Workers' names never come twice on a row, as their votes would."""
        cells = self.table.frame[columns].iloc[:2000].astype("str").replace("", None)
        return bool(cells.nunique(axis=1).sum() > 0.9 * cells.count().sum())

    def owners_of_files(self, item: Fields) -> Fields:
        """The part of the path that is the worker, or nothing if no two files share an item.

        It is the part that joins the most files without repeating an item. That is the folder in
        `ann/batch1.csv`, and the file in `batch1/ann.csv`.
        """
        if self.repeats(*item) == self.repeats(fields.TABLE, *item):
            return ()
        levels = fields.of_paths(self.table)
        if fitting := [each for each in levels if self.repeats(each, *item) <= 0.1]:
            return (min(fitting, key=lambda each: self[each].n_distinct),)
        return tuple(f for f in reversed(levels) if self[f].n_distinct > 1) or (fields.TABLE,)

    @cached_property
    def fields(self) -> list[str]:
        """The first of the outer fields, and those inside them."""
        first = {field: self[field].first for field in self.outer_fields[:_MAX_PROFILED_FIELDS]}
        return list(dict.fromkeys([*first, *fields.fields_in(first)]))[:_MAX_PROFILED_FIELDS]

    @property
    def numbers_rows(self) -> bool:
        """Whether the usual id, such as a bare `id` that never repeats, may only count the rows."""
        usual = self.usual_item
        return bool(usual and names.plain(usual) in names.ROW_NUMBERS and not self.repeats(usual))

    @property
    def item_of_rows(self) -> Fields:
        """For the shapes that have a row for each item."""
        return self.given.item or (self.usual_item or fields.ROW,)

    @cached_property
    def worker(self) -> Fields:
        """The field that names one worker on each row, by a flag or by its name."""
        if given := self.given.worker:
            return () if "worker" in self.missing or self[given[0]].is_nested else given
        has_label = names.find(self.table.columns, names.LABEL)
        worker = names.find(self.outer_fields if has_label else self.table.columns, names.WORKER)
        if worker is None or self[worker].is_nested:
            return ()
        # A `user` or a `source` may be a feature. Then it is the same wherever the item is.
        if names.plain(worker) in names.WEAK_WORKER or sum(map(names.is_source, self.fields)) > 2:
            keys = (c for c in self.fields if c != worker and (names.is_id(c) or self[c].is_text))
            item = self.usual_item or next(keys, None)
            if item and self.repeats(item, worker) == self.repeats(item):
                return ()
        return (worker,)

    @cached_property
    def _workers_labels(self) -> set[str]:
        """One alone may be the truth."""
        found = set(filter(names.is_someones_label, self.table.columns))
        return found if len(found) > 1 else set()

    def has_no_votes(self, column: str) -> bool:
        """Whether a flag or its name says so."""
        is_worker = names.is_source(column) or column in self._workers_labels
        is_other = names.why_no_feature(column) and not is_worker
        is_aside = names.is_remark(column) or names.plain(column) in names.SUMMARIES
        return bool(is_other or is_aside or self.is_claimed(column))

    def is_claimed(self, column: str) -> bool:
        own = self.context.data.columns
        claimed = [*own.ignore, *own.features, *own.text, *own.categorical]
        return names.find(claimed, [names.plain(column)]) is not None
