"""The answers in a sheet, whether a spreadsheet or a platform saved it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import as_fields
from crowdgain.tasks.expert.returned import unmarked
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.platforms.export import Export, unpack
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import (
    as_labels,
    as_text,
    is_blank,
    renamed,
    without_guard,
)
from crowdgain.tasks.ingest.tables.column import ColumnProfile
from crowdgain.tasks.ingest.tables.set_text import all_members, members_of
from crowdgain.tasks.ingest.votes.classes import no_answers, typo_of
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import quoted


class Sheet(NamedTuple):
    """A row for each answer, and for each item that has none."""

    table: Table
    label: str | None  # the columns of the answers, and of who gave them
    worker: str | None
    platform: str | None

    @classmethod
    def of(cls, table: Table, context: Context) -> "Sheet":
        platform = platform_of(table)
        if platform is None:
            label = names.find(table.columns, ["label"])
            return cls(table, label, names.find(table.columns, names.WORKER[:4]), None)
        flat, export = unpack([table], PLATFORMS[platform], context)
        return cls(
            flat, _question(flat, export, context), next(iter(export.workers), None), platform
        )

    def texts(self, column: str | None) -> pd.Series:
        """Missing throughout, if there is no such column."""
        if column is None:
            return pd.Series(np.nan, self.table.frame.index, "str")
        return as_text(self.table.frame[column], self.table.name).astype("str")

    def own_column(self, name: str) -> pd.Series:
        """One of ours, which is missing throughout if someone deleted it."""
        return self.texts(names.find(self.table.columns, [name]))

    def drawn_ids(self, id_column: str) -> pd.Series:
        """Missing in a row that someone added."""
        cells = self.texts(names.given(self.table.columns, id_column, self.table.name))
        return cells.map(unmarked, na_action="ignore").astype("str")

    def labels(
        self, classes: Sequence[str], numbered: Sequence[str], context: Context
    ) -> pd.Series:
        """Spelled like `classes`, and missing where there is no answer."""
        table = self.table
        cells = table.frame[self.label] if self.label else self.texts(None)
        labels = as_labels(context.kind.answers(cells, table.place), table.name)
        labels = renamed(labels, lambda label: label if label in classes else without_guard(label))
        labels = renamed(labels, lambda label: as_before_saving(label, classes))
        silent = [*(context.data.read.abstain or []), *no_answers(classes)]
        # A blank is a row that was not reached, so the empty set has to be written.
        if context.kind.takes_sets:
            silent = [word for word in silent if word != "none"]
        known = Vocabulary(classes, silent, numbered)
        labels = context.kind.spelled_like(
            context.kind.parse(labels, known, table.name, context.notes), classes
        )
        _refuse_new_classes(labels, classes, table, context)
        return labels


def _question(flat: Table, export: Export, context: Context) -> str | None:
    """Ours is called `label`. Whoever uses a form of their own may have others."""
    answered = [c for c in flat.columns if not is_blank(flat.frame[c]).all()]
    questions = [column for column in export.questions if column in answered]
    flagged = [names.without_prefix(name) for name in as_fields(context.data.columns.label)]
    for name in ("label", *flagged):
        if column := next((c for c in (f"answer.{name}", name) if c in answered), None):
            context.notes.used |= {"label"} if name in flagged else set()
            return column
    choices = [
        c for c in questions if not (ColumnProfile(flat.frame[c]).is_text or names.is_remark(c))
    ]
    if len(choices) > 1:
        raise InputError(
            f"{flat.name}: there are several questions, {quoted(choices)}; rename the column of "
            f"the one to use to `Answer.label`"
        )
    return next(iter(choices or questions), None)


def as_before_saving(label: str, classes: Sequence[str]) -> str:
    """A spreadsheet saves the class 01 as 1, and +1 too."""
    if label in classes:
        return label
    numbers = pd.to_numeric(pd.Index([label, *classes]), errors="coerce")
    alike = pd.Index(classes)[numbers[1:] == numbers[0]]
    return str(alike[0]) if len(alike) == 1 else label


def _refuse_new_classes(
    labels: pd.Series, classes: Sequence[str], table: Table, context: Context
) -> None:
    """One more class would change every other item, so only the user may add one."""
    if len(classes) < context.kind.min_classes:  # the sheet has the only votes, or the other class
        return
    for label in sorted(all_members(labels.dropna()) - set(classes)):
        if context.kind.is_in_range(label, classes):
            continue
        row = next(row for row, each in labels.dropna().items() if label in members_of(each))
        close = None if any(map(str.isdigit, label)) else typo_of(label, classes)
        hint = f" (did you mean {close!r}?)" if close else f" of {quoted(classes)}"
        raise InputError(
            f"{table.place(row)}: {label!r} is no class{hint}. Correct it or leave it blank; if it "
            f"is a class, list them all with --classes"
        )
