"""Plain statistics of a column."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import TICKED, is_blank, is_nested, whole_number
from crowdgain.tasks.ingest.tables.nesting import first_cell

_MAX_CELLS = 5_000
_MIN_BY_CHANCE = 5  # cases that chance would give, for anything to show
_PATTERNS = {
    "halves": r"-?\d+([.,][05]0?)?",
    "fraction": r"-?\d*[.,]\d*[1-9]\d*(e-?\d+)?",
    "time": r".*\d{1,4} ?[-/.年] ?\d\d? ?[-/.月] ?\d{1,4}\D.*\d[:.]\d\d.*",
    "email": r"[^@\s]+@[^@\s]+\.\w+",
    "image": r"(?i)(?!.*://)[^\n]*\.(?:jpe?g|png|gif|bmp|tiff?|webp|avif)",
}


class ColumnProfile:
    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.name = str(cells.name)
        head = cells.iloc[:_MAX_CELLS]
        blank = is_blank(head)
        self.has_blanks = bool(blank.any())
        self._filled = cells[~is_blank(cells)].iloc[:_MAX_CELLS] if blank.all() else head[~blank]
        self.first = first_cell(self._filled)  # with any JSON in it parsed
        self.is_nested = is_nested(self.first)

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each text occurs in the first rows."""
        counts: Counter[str] = Counter()
        for text, count in Counter(map(str, self._filled.tolist())).items():
            counts[whole_number(text.strip())] += count
        return counts

    @cached_property
    def codes(self) -> NDArray[np.int64]:
        """A number for each row of the whole column, the same for the same cell or 12 and 12.0."""
        is_mixed = self.cells.dtype == object or self.is_nested
        cells = self.cells.astype(object).map(str).astype("str") if is_mixed else self.cells
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        tidy = distinct.astype("str").str.strip().str.removesuffix(".0")
        return np.asarray(pd.factorize(tidy, use_na_sentinel=False)[0][codes], np.int64)

    @property
    def n_distinct(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def is_key(self) -> bool:
        return self.n_distinct == len(self.cells) and not self.has_blanks

    @cached_property
    def is_text(self) -> bool:
        """Whether the cells are prose, and too varied to be the names of classes."""
        texts = list(self.counts)[:500] if isinstance(self.first, str) else []
        joined = "".join(texts)
        is_unspaced = len(re.findall("[\u0e00-\ud7ff]", joined)) > 5 * len(texts)
        is_wordy = joined.count(" ") >= max(1, 2 * len(texts)) or is_unspaced
        is_varied = len(texts) > 30 or 5 * len(texts) > len(self._filled)
        is_named = names.plain(self.name) in names.TEXT
        return is_wordy and (is_varied or is_named) and not self.is_like("time")

    @property
    def is_label_like(self) -> bool:
        """Whether a few values recur, as classes do."""
        n_cells = self.counts.total()
        is_prose = self.is_text and 3 * len(self.counts) >= n_cells
        do_recur = len(self.counts) <= max(2, n_cells / 2) or n_cells <= 4
        return self.first is not None and do_recur and not (is_prose or self.is_measurement)

    @property
    def is_tick_box(self) -> bool:
        return bool(self.counts) and set(map(str.lower, self.counts)) <= {*TICKED, "0", "false"}

    @cached_property
    def is_measurement(self) -> bool:
        is_scale = len(self.counts) <= 11 and self.is_like("halves", 1)
        return not is_scale and self.is_like("fraction", 0.25)

    @property
    def is_image(self) -> bool:
        """Whether the cells are images of `datasets`, or nearly all are paths of image files."""
        if isinstance(self.first, dict):
            return {"bytes", "path"} <= set(self.first)
        return isinstance(self.first, str) and self.is_like("image")

    def is_like(self, pattern: str, share: float = 0.9) -> bool:
        counts = Counter(str(cell).strip()[:300] for cell in self._filled.array[:200].tolist())
        n_like = sum(n for text, n in counts.items() if re.fullmatch(_PATTERNS[pattern], text))
        return n_like >= share * max(1, counts.total())

    def share_differing(self, items: NDArray[np.int64], with_blanks: bool = False) -> float:
        """Of the items with several rows, the share on whose rows it has several values."""
        is_filled = ~is_blank(self.cells) | with_blanks
        items_filled, codes = items[is_filled], self.codes[is_filled]
        last = np.full(items.max(initial=0) + 1, -1)
        last[items_filled] = codes
        n_differing = len(np.unique(items_filled[codes != last[items_filled]]))
        return n_differing / max(1, int((np.bincount(items) > 1).sum()))

    def avoids_repeats(self, items: NDArray[np.int64]) -> bool:
        """A worker meets an item once. The values of other fields recur on an item by chance."""
        shares = np.bincount(self.codes) / len(items)
        sizes = np.bincount(items)
        expected = (shares**2).sum() * (sizes * (sizes - 1) / 2).sum()
        observed = len(items) - 1 - combine([items, self.codes]).max()
        return bool(expected >= _MIN_BY_CHANCE and observed < min(expected, len(items)) / 10)


def columns_of(frame: pd.DataFrame) -> list[ColumnProfile]:
    return [ColumnProfile(cells) for _, cells in frame.items()]


def combine(codes: Iterable[NDArray[np.int64]]) -> NDArray[np.int64]:
    """A number for each row, the same for rows that agree in all the columns."""
    result, *others = codes
    for other in others:
        result = pd.factorize(result.astype(np.int64) * (int(other.max(initial=0)) + 2) + other)[0]
    return result


class Kappa(NamedTuple):
    """Among the votes on one item. Real votes agree beyond chance, but not always."""

    kappa: float = 0.0  # 0 is what chance gives, and 1 is always
    error: float = np.inf  # its standard error
    observed: float = 0.0  # the share of the pairs of votes that agree

    @classmethod
    def of(cls, items: Any, labels: Any) -> Self:
        """Both have a value for each vote."""
        item, label = pd.factorize(items)[0], pd.factorize(labels)[0]
        counts = sparse.csr_array((np.ones(len(item)), (item, label)), (len(item) + 1,) * 2)
        counts = counts[np.flatnonzero(counts.sum(1) > 1)]
        if counts.shape[0] < _MIN_BY_CHANCE or np.count_nonzero(counts.sum(0)) < 2:
            return cls()
        sizes = counts.sum(1)
        shares = sparse.diags_array(1 / sizes) @ counts
        observed = (counts.power(2).sum(1) - sizes) / (sizes * (sizes - 1))
        expected = shares @ shares.mean(0)
        kappa = (observed.mean() - expected.mean()) / (1 - expected.mean())
        # What an item's own classes add to the chance is no noise in its agreement.
        by_item = (observed - 2 * (1 - kappa) * expected) / (1 - expected.mean())
        return cls(kappa, by_item.std(ddof=1) / len(sizes) ** 0.5, observed.mean())

    @property
    def is_clear(self) -> bool:
        return self.kappa - 3 * self.error > 0.02

    @property
    def is_chance(self) -> bool:
        """Whether it is measured well enough to say so. A rare class lowers kappa too."""
        is_slight = self.kappa + 2 * self.error < 0.15 and self.kappa - 2 * self.error < 0.02
        return (is_slight or self.kappa + self.error < 0) and self.observed < 0.8
