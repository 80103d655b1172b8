"""What a column looks like from its cells, for those who have to guess its role."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import (
    MISSING_WORDS,
    as_labels,
    factorized,
    is_nested,
    plain_width,
    whole_number,
)
from crowdgain.tasks.ingest.tables.nesting import first_cell

TICKED = {"1", "1.0", "true", "x"}
_UNTICKED = {"0", "false"}
_MOST_ROWS = 20_000
_LEAST_BY_CHANCE = 5  # second votes of one worker, for their absence to show anything
_MEASUREMENT = r"-?\d*[.,]\d*[1-9]\d*(e-?\d+)?"
_HALVES = r"-?\d+([.,][05]0?)?"
_TIME = r".*\d{1,4} ?[-/.年] ?\d\d? ?[-/.月] ?\d{1,4}\D.*\d[:.]\d\d.*"
_EMAIL = r"[^@\s]+@[^@\s]+\.\w+"
_IMAGE_FILE = r"(?i)(?!.*://)[^\n]*\.(?:jpe?g|png|gif|bmp|tiff?|webp|avif)"
_UNSPACED_SCRIPT = re.compile("[\u0e00-\ud7ff]")


class Column:
    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.name = str(cells.name)

    @cached_property
    def _head(self) -> pd.Series:
        head = self.cells.iloc[:_MOST_ROWS]
        if len(head) < len(self.cells) and first_cell(head) is None:  # as for a late worker
            return self.cells[~is_blank(self.cells)].iloc[:_MOST_ROWS]
        return head

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each text occurs in the first rows, without blanks."""
        head = self._head.dropna()
        if head.dtype == object or len(head) < 1000:
            distinct = Counter(map(str, head.tolist()))
        else:
            distinct = head.value_counts(sort=False).to_dict()
        counts: Counter[str] = Counter()
        for cell, count in distinct.items():
            counts[whole_number(str(cell).strip())] += count
        del counts[""]
        return +counts

    @cached_property
    def codes(self) -> NDArray[np.int64]:
        """A number for each row of the whole column, the same for the same cell or 12 and 12.0."""
        if self.cells.dtype.kind == "i" and not self.cells.hasnans:
            return factorized(self.cells)[0]
        cells = self.cells.map(str).astype("str") if self.cells.dtype == object else self.cells
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        if isinstance(cells.dtype, pd.StringDtype) and distinct.str.endswith(".0", na=False).any():
            codes = pd.factorize(distinct.str.removesuffix(".0"), use_na_sentinel=False)[0][codes]
        return np.asarray(codes, np.int64)

    @cached_property
    def first(self) -> Any:
        return first_cell(self._head)

    @property
    def is_nested(self) -> bool:
        return is_nested(self.first)

    @property
    def has_blanks(self) -> bool:
        return self.counts.total() < min(len(self.cells), _MOST_ROWS)

    @property
    def n_distinct(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def repeats(self) -> bool:
        return self.n_distinct < len(self.cells)

    @cached_property
    def is_text(self) -> bool:
        """Whether the cells are prose, and too varied to be the names of classes."""
        if not isinstance(self.first, str):
            return False
        texts = list(self.counts)[:500]
        n_spaces = np.mean([text.count(" ") for text in texts] or [0])
        n_signs = np.mean([len(_UNSPACED_SCRIPT.findall(text)) for text in texts] or [0])
        is_varied = len(self.counts) > 30 or 5 * len(self.counts) > self.counts.total()
        is_wordy = n_spaces >= 2 or n_signs > 5
        has_usual_name = names.plain(self.name) in names.TEXT
        return bool(is_wordy and (is_varied or has_usual_name)) and not self.is_time

    @property
    def is_label_like(self) -> bool:
        """Whether a few values recur, as classes do."""
        if self.first is None or self.is_measurement:
            return False
        n_cells = self.counts.total()
        if self.is_text and 3 * len(self.counts) >= n_cells:
            return False
        return len(self.counts) <= max(2, n_cells / 2) or n_cells <= 4

    @property
    def is_tick_box(self) -> bool:
        texts = {text.lower() for text in self.counts}
        return bool(texts) and texts <= TICKED | _UNTICKED

    @cached_property
    def is_measurement(self) -> bool:
        is_scale = self._share_like(_HALVES) == 1 and len(set(self._first_texts)) <= 11
        return self._share_like(_MEASUREMENT) > 0.6 and not is_scale

    @property
    def is_time(self) -> bool:
        return self._share_like(_TIME) > 0.9

    @property
    def is_email(self) -> bool:
        return self._share_like(_EMAIL) > 0.9

    @property
    def is_image(self) -> bool:
        """Whether the cells are images of `datasets`, or nearly all are paths of image files."""
        if isinstance(self.first, dict):
            return {"bytes", "path"} <= set(self.first)
        return isinstance(self.first, str) and self._share_like(_IMAGE_FILE) > 0.9

    @cached_property
    def _first_texts(self) -> list[str]:
        texts = (str(cell).strip() for cell in self._head.dropna().iloc[:200].tolist())
        return [text for text in texts if text]

    def _share_like(self, pattern: str) -> float:
        matches = re.compile(pattern).fullmatch
        n_matching = sum(bool(matches(text[:300])) for text in self._first_texts)
        return n_matching / max(1, len(self._first_texts))


def first_labels(columns: Iterable[Column]) -> pd.DataFrame:
    """The first rows as text, which is missing where there is no vote."""
    cells = {c.name: as_labels(c.cells.iloc[:2000].map(str, "ignore"), "") for c in columns}
    return pd.DataFrame(cells).astype("str").replace("-1", None)


def is_blank(cells: pd.Series) -> NDArray[np.bool_]:
    if cells.dtype == object:
        cells = cells.map(lambda cell: "nested" if is_nested(cell) else cell)
    blank = cells.isna()
    if not pd.api.types.is_numeric_dtype(cells.dtype):
        blank = blank | (cells.astype("str").str.strip() == "")
    return np.asarray(blank, bool)


def combined(codes: Iterable[NDArray[np.int64]]) -> NDArray[np.int64]:
    """A number for each row, the same for rows that agree in all the columns."""
    result, *others = codes
    for other in others:
        result = pd.factorize(result.astype(np.int64) * (len(result) + 2) + other)[0]
    return result


def share_of_repeats(*codes: NDArray[np.int64]) -> float:
    return float(pd.Index(combined(codes)).duplicated().mean())


def avoids_repeats(workers: NDArray[np.int64], items: NDArray[np.int64]) -> bool:
    """A worker meets an item once. The values of other fields recur on an item by chance."""
    shares = np.bincount(workers) / len(workers)
    sizes = np.bincount(items)
    expected = (shares**2).sum() * (sizes * (sizes - 1) / 2).sum()
    if expected < _LEAST_BY_CHANCE:
        return False
    observed = share_of_repeats(items, workers) * len(items)
    return bool(observed < min(expected, len(items)) / 10)


def differing(frame: pd.DataFrame, ids: pd.Series) -> pd.Series:
    """For each column, the share of the items on whose rows it has more than one value."""
    items = pd.factorize(ids)[0]
    n_items = items.max() + 1
    shares = {}
    for name, cells in frame.items():
        column = Column(cells)
        if not column.is_nested:
            known = ~is_blank(cells)
            last = np.full(n_items + 1, -1)
            last[items[known]] = column.codes[known]
            is_other = known & (column.codes != last[items])
            shares[name] = len(np.unique(items[is_other])) / n_items
    return pd.Series(shares, dtype=float)


def label_families(columns: Iterable[Column]) -> list[list[str]]:
    """The columns in groups that draw on the same labels, the largest group first."""
    from scipy.cluster.hierarchy import DisjointSet

    labels: dict[str, Counter[str]] = {}
    for column in columns:
        if column.first is not None and not (column.is_nested or column.is_measurement):
            labels[column.name] = Counter()
            for text, count in column.counts.items():
                if text.lower() not in MISSING_WORDS:
                    labels[column.name][plain_width(text).casefold()] += count
    n_columns = Counter(label for own in labels.values() for label in own)
    families = DisjointSet(labels)
    first_with: dict[str, str] = {}
    for name, own in labels.items():
        # A comment that happens to say "no" does not join a family, and a numbered series is one.
        n_shared = sum(count for label, count in own.items() if n_columns[label] > 1)
        least = 0.6 if own.total() > 5 else 0.3
        marks = list(own) if n_shared >= least * own.total() else []
        if len(own) == 1 and re.search(r"\d", name):
            marks.append(re.sub(r"\d+", "\0", name))
        for mark in marks:
            families.merge(name, first_with.setdefault(mark, name))
    members: dict[str, list[str]] = {}
    for name in labels:
        members.setdefault(families[name], []).append(name)
    return sorted(members.values(), key=len, reverse=True)
