"""What a sheet shows of each item. An answer may land only on the content that was shown."""

import html
import math
import unicodedata
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.expert.content import readable_columns
from crowdgain.tasks.expert.returned import KEY_OF, OWN_COLUMNS
from crowdgain.tasks.expert.returned.answers import Sheet
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import is_blank

# Label Studio's exports have these too.
_TAKEN = {*OWN_COLUMNS, "id", "annotations", "annotator", "data"}
_OF_CONTENT, _OF_VOTES, _OF_NOTHING = "c", "v", "n"  # the letter that a key starts with
_SPREADSHEET_PRECISION = 1e-2  # it may save a number as it displays it
_RESTORE = "Restore the item, or clear the label of each row whose item has changed"
_PUT_BACK = (
    "The items are known by their row number, so put the rows back in their places, with any new "
    "ones at the end"
)


@dataclass(frozen=True)
class Content:
    """What a sheet may show of a job's items."""

    items: Items | None
    columns: Columns
    classes: Sequence[str]
    n_items: int
    # The votes on some ids, if those are row numbers. Nothing else may tell the rows apart.
    votes_on: Callable[[pd.Index], pd.DataFrame | None] | None = None
    sheet_workers: Sequence[str] = ()  # whose votes came later

    @cached_property
    def readable(self) -> list[str]:
        return readable_columns(self.items, self.columns, self.classes) if self.items else []

    def of(self, ids: pd.Index, taken: Collection[str] = _TAKEN) -> pd.DataFrame:
        """A row for each id. A column whose name is `taken` gets the prefix `input_`."""
        if self.items is None:
            return pd.DataFrame(index=ids)
        renamed = {name: f"input_{name}" for name in self.readable if names.plain(name) in taken}
        return self.items.take(ids, self.readable).rename(columns=renamed)

    def keys(self, shown: pd.DataFrame) -> list[str]:
        """A digest of each row of `shown`, whose index has the ids, and the size of the job."""
        if len(shown.columns):
            cells = shown.astype("str").fillna("").set_axis(range(shown.shape[1]), axis=1)
            letter, digests = _OF_CONTENT, _digests(cells)
        elif self.votes_on and (votes := self.votes_on(shown.index)) is not None:
            votes = votes[~votes["worker"].isin(self.sheet_workers)].astype("str")
            of_vote = pd.Series(_digests(votes[["worker", "label"]]), votes["item"])
            letter = _OF_VOTES
            digests = of_vote.groupby(level=0).sum().reindex(shown.index, fill_value=0).to_numpy()
        else:
            letter, digests = _OF_NOTHING, np.zeros(len(shown), np.int64)
        return [f"{letter}{digest:x}.{self.n_items}" for digest in digests.tolist()]

    def refuse_if_changed(self, sheet: Sheet, id_column: str) -> None:
        """A row passes if its key is still its item's, or if it shows what its item has now.

        So a spreadsheet may mangle the sheet, and the items may gain a column.
        """
        if sheet.label is None:
            return
        ids = sheet.drawn_ids(id_column)[~is_blank(sheet.table.frame[sheet.label])].dropna()
        now = self.of(pd.Index(ids))
        keys = sheet.own_column(KEY_OF[id_column])[ids.index].fillna("")
        in_sheet = {names.without_prefix(column): column for column in sheet.table.columns}
        shown = {name: sheet.texts(in_sheet[name]) for name in now if name in in_sheet}
        rows = zip(ids.index, keys, self.keys(now), now.to_numpy(object), strict=True)
        for row, key, new_key, cells in rows:
            is_gone = len(cells) and pd.isna(cells).all()
            if is_gone or _digest_in(key) == _digest_in(new_key):
                continue
            current = dict(zip(now.columns, cells, strict=True))
            if name := next((n for n in shown if _differ(shown[n][row], current[n])), None):
                raise InputError(
                    f"{sheet.table.place(row)}: the sheet shows {shown[name][row][:60]!r} for the "
                    f"item {ids[row]!r}, which is now {str(current[name])[:60]!r}. "
                    f"{_PUT_BACK if self.votes_on else _RESTORE}"
                )
            if self.votes_on and not shown and _rows_moved(key, new_key):
                raise InputError(
                    f"{sheet.table.place(row)}: the item {ids[row]} is no longer the one that the "
                    f"sheet was about. {_PUT_BACK}; if they are, delete the column "
                    f"{KEY_OF[id_column]}"
                )


def _digest_in(key: str) -> str:
    return key.partition(".")[0]


def _digests(cells: pd.DataFrame) -> NDArray[np.int64]:
    return np.asarray(pd.util.hash_pandas_object(cells, index=False) % 2**32, np.int64)


def _rows_moved(key: str, new_key: str) -> bool:
    """Of two keys with different digests. Votes also change when a rule is edited, but then the
    number of rows does not."""
    if key[:1] != new_key[:1] or key[:1] == _OF_NOTHING:
        return False
    return key[:1] == _OF_CONTENT or key.split(".")[1:2] != new_key.split(".")[1:2]


def _differ(shown: Any, now: Any) -> bool:
    """By more than a spreadsheet or a platform would change a cell."""
    if pd.isna(shown) or pd.isna(now):
        return False
    with suppress(ValueError, TypeError):
        number = float(shown.replace(",", "."))
        return not math.isclose(number, float(now), rel_tol=_SPREADSHEET_PRECISION)
    before, after = (_letters(text) for text in (shown, str(now)))
    if not any(map(str.isalpha, after)):  # such as a date, which has many forms
        return False
    if not any(letter in before for letter in after if not letter.isascii()):
        # Saved in another encoding, which keeps only these.
        before, after = (text.encode("ascii", "ignore").decode() for text in (before, after))
    return before != after


def _letters(text: str) -> str:
    plain = unicodedata.normalize("NFC", html.unescape(html.unescape(text))).lower()
    return "".join(filter(str.isalnum, plain))
