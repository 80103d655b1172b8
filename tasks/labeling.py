"""Apply labeling functions to the items, as more sources of votes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread
from crowdgain.tasks.callables import load_object
from crowdgain.tasks.config import Config
from crowdgain.tasks.encoding.plan import is_numeric
from crowdgain.tasks.notes import Notes, some
from crowdgain.tasks.reading.cells import (
    as_labels,
    as_numbers,
    as_text,
    decimal_mark,
    is_nested,
)
from crowdgain.tasks.reading.classes import named, without_labels
from crowdgain.tasks.reading.found import item_column, item_ids
from crowdgain.tasks.reading.items import Items
from crowdgain.tasks.reading.table import Part, Table


def apply_functions(
    items: Items, config: Config, classes: Sequence[str], spread: Spread, notes: Notes
) -> pd.DataFrame:
    """A row a vote. A function returns a class's name or number, or None or -1 to abstain."""
    functions = _load(config.labeling_functions)
    results = items.map(spread, _apply_to_part, config)
    raw = pd.DataFrame(
        [vote for part in results for vote in part],
        columns=["item", "worker", "label"],
        dtype=object,
    )
    silent = ["-1"] if config.read.abstain is None else config.read.abstain
    labels = without_labels(as_labels(raw["label"], "labeling functions"), silent)
    votes = pd.DataFrame(
        {column: as_text(raw[column], items.name) for column in ("item", "worker")}
    )
    votes = votes.assign(label=named(labels, classes)).dropna()
    notes.say(f"{len(functions):,} labeling functions gave {len(votes):,} votes")
    if idle := [name for name in functions if name not in set(votes["worker"].unique())]:
        notes.warn(f"{len(idle):,} labeling functions never voted: {some(idle)}")
    return votes


def _load(references: Sequence[str]) -> dict[str, Callable[[pd.Series], Any]]:
    functions = {}
    for reference in references:
        found = load_object(reference)
        for function in found if isinstance(found, list | tuple) else [found]:
            name = getattr(function, "name", None) or getattr(function, "__name__", reference)
            if not callable(function):
                raise InputError(
                    f"{reference}: {function!r:.40} is not a function or a list of them"
                )
            if name in functions:
                raise InputError(
                    f"{reference}: two labeling functions are called {name!r}; rename one"
                )
            functions[name] = function
    return functions


def _apply_to_part(config: Config, job: tuple[Part, int]) -> list[tuple[str, str, Any]]:
    (part, first), functions, votes = job, _load(config.labeling_functions), []
    column = item_column(part.columns, config.columns, part.name)
    for table in part.batches():
        ids = item_ids(table, column, first)
        first += len(table)
        for item, (row, cells) in zip(ids, _typed(table, column).iterrows(), strict=True):
            for name, function in functions.items():
                try:
                    label = function(cells)
                except Exception as error:
                    raise InputError(
                        f"{table.place(row)}: the labeling function {name!r} raised "
                        f"{type(error).__name__} on item {item!r}: {error}"
                    ) from error
                if is_nested(label):
                    raise InputError(
                        f"the labeling function {name!r} returned {label!r:.40} on item {item!r}, "
                        f"not one label"
                    )
                if label is not None:
                    votes.append(
                        (
                            item,
                            name,
                            int(label)
                            if isinstance(label, int) and not isinstance(label, bool)
                            else label,
                        )
                    )
    return votes


def _typed(table: Table, item: str | None) -> pd.DataFrame:
    """Functions expect numbers where a CSV file holds their digits."""
    frame = table.frame.astype(object)
    for column in table.columns:
        values = table.frame[column]
        if column != item and isinstance(values.dtype, pd.StringDtype) and is_numeric(values):
            numbers, wrong = as_numbers(values, decimal_mark(values) or table.decimal or ".")
            frame[column] = frame[column].where(wrong, numbers)
    return frame
