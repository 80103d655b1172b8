"""Tables with a column a source: cleanlab's form, and Snorkel's label matrix."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import limits, names
from crowdgain.tasks.ingest.cells import MISSING_WORDS, as_labels, is_nested
from crowdgain.tasks.ingest.found import Found, id_type, item_column, item_ids, without
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.notes import Notes, quoted


def read_wide(table: Table, columns: Columns, first: int, notes: Notes) -> Found | None:
    """The votes, or None if no two columns look like sources."""
    item = item_column(table.columns, columns, table.name)
    if columns.sources or table.is_array:
        chosen = [
            names.given(table.columns, c, table.name) for c in columns.sources
        ] or table.columns
        cells = {column: as_labels(table.frame[column], table.name) for column in chosen}
    else:
        cells = _source_columns(table, item, columns)
        if len(cells) < 2:
            return None
    if empty := [source for source, labels in cells.items() if labels.isin(["-1", np.nan]).all()]:
        notes.say(f"{table.name}: {len(empty):,} sources have no votes: {quoted(empty)}")
    ids = item_ids(table, item, first)
    voted = [np.flatnonzero(labels.notna()) for labels in cells.values()]
    rows = np.concatenate(voted)
    labels = [column.array[mask] for column, mask in zip(cells.values(), voted, strict=True)]
    worker = np.repeat(np.arange(len(cells)), list(map(len, voted)))
    votes = pd.DataFrame({
        "item": ids.array[rows],
        "worker": pd.Categorical.from_codes(worker, pd.Index(list(cells), dtype="str")),
        "label": union_categoricals(labels),
    }, index=table.frame.index[rows]).sort_index(kind="stable")  # fmt: skip
    named = next((table.class_names[c] for c in cells if c in table.class_names), [])
    blanks = len(rows) < len(table) * len(cells)
    abstain = default_abstain(
        list(votes["label"].cat.categories), blanks and not named, table.name, notes
    )
    shape = "label matrix" if "-1" in abstain else "wide table"
    shape += f" ({len(cells):,} sources: {quoted(cells, 4)}; items by {item or 'row number'})"
    types = Types(
        id_type(table, item),
        "integer" if table.is_array else "text",
        value_type(*(table.frame[column] for column in cells)),
    )
    return Found(shape, votes, item, ids, without(table, [item, *cells]), types, abstain, named)


def default_abstain(labels: list[str], has_blanks: bool, where: str, notes: Notes) -> list[str]:
    """What means "no vote" in a table that has a cell for every source."""
    words = [label for label in labels if label.lower() in MISSING_WORDS]
    rest = [label for label in labels if label not in words and label != "-1"]
    numbered = all(label.lstrip("-").isdigit() for label in rest)
    # A table has one way to say "no vote". Beside blanks or NA, or beside -2, -1 is a class.
    scale = numbered and bool(has_blanks or words or any(label[0] == "-" for label in rest))
    if scale and "-1" in labels:
        notes.warn(f"{where}: -1 is read as a class; if it means no vote, pass --abstain=-1")
    return [*(words if numbered and not has_blanks else []), *([] if scale else ["-1"])]


def _source_columns(table: Table, item: str | None, columns: Columns) -> dict[str, pd.Series]:
    """The columns that draw on one shared set of labels."""
    claimed = {item, *columns.features, *columns.ignore, *columns.text, *columns.categorical}
    cells, labels = {}, {}
    for column in table.columns:
        values = table.frame[column]
        barred = names.why_no_feature(column) and not names.is_source(column)
        if column in claimed or barred or any(map(is_nested, values.dropna().iloc[:1])):
            continue
        if values.nunique() <= limits.CLASSES and not _are_measurements(values):
            cells[column] = as_labels(values, table.name)
            distinct = {label.casefold() for label in cells[column].cat.categories}
            labels[column] = distinct - {"-1"} - (MISSING_WORDS if len(distinct) > 2 else set())
    by_name = [column for column in cells if names.is_source(column)]
    seen = Counter(
        label for column in (by_name if len(by_name) > 1 else cells) for label in labels[column]
    )
    shared = {label for label, count in seen.items() if count > 1 or len(by_name) > 1}

    def is_sparse(column: str) -> bool:
        return bool(cells[column].isin(["-1", np.nan]).any())

    def belongs(column: str) -> bool:
        if len(labels[column]) <= 1 and is_sparse(column):  # a one-class rule, or an empty source
            return True
        counts = cells[column].value_counts()
        inside = [
            label.casefold() in shared or label.casefold() not in labels[column]
            for label in counts.index
        ]
        mostly = counts[inside].sum() >= 0.6 * counts.sum() or len(labels[column] - shared) == 1
        return bool(labels[column] & shared) and mostly

    chosen = [column for column in cells if column in by_name or belongs(column)]
    unnamed = [column for column in chosen if column not in by_name]
    full = [column for column in unnamed if not is_sparse(column)]
    numbered = all(label.lstrip("-").isdigit() for label in shared)
    # Counts and flags look just like numbered votes; yes/no features, like a second question.
    doubtful = (
        full
        if numbered and (len(by_name) > 1 or (0 < 2 * len(full) < len(chosen) and len(full) > 1))
        else []
    )
    if len(chosen) > 1 and (doubtful := doubtful or _other_question(unnamed, labels)):
        raise InputError(
            f"{table.name}: cannot tell whether {quoted(doubtful)} are votes or features; "
            "name the vote columns with --sources"
        )
    return {column: cells[column] for column in chosen}


def _are_measurements(values: pd.Series) -> bool:
    head = values.dropna().iloc[:200].astype("str")
    return bool(
        len(head) and head.str.fullmatch(r"\s*-?\d*[.,]\d*[1-9]\d*(e-?\d+)?\s*").mean() > 0.6
    )


def _other_question(columns: list[str], labels: dict[str, set[str]]) -> list[str]:
    several = sorted((c for c in columns if len(labels[c]) > 1), key=lambda c: -len(labels[c]))
    reached = set(labels[several[0]]) if several else set()
    for _ in range(2):
        reached.update(*(labels[column] for column in several if labels[column] & reached))
    return [column for column in several if not labels[column] & reached]
