"""The page's file of answers. It is an ordinary audit sheet, and the only record of the work."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.drafts import write_whole
from crowdgain.tasks.expert.returned import AUDIT_ID, AUDIT_KEY, NOTE, OWN_COLUMNS
from crowdgain.tasks.expert.returned.gold import read_sheet
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.sheets.formats.spreadsheet import csv_of
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.tables import Table, names

_NEEDED = ["item", "label", NOTE, AUDIT_ID, AUDIT_KEY]


@dataclass(frozen=True)
class AnswerSheet:
    """Its rows are in the order in which they are asked. A change gives a new sheet."""

    path: Path
    frame: pd.DataFrame  # of text, which is missing where a cell is blank
    on_disk: bytes | None

    @classmethod
    def open(cls, path: Path, ids: pd.Index, content: Content, context: Context) -> Self:
        """A file that exists is continued, if a run would take it."""
        if not path.exists():
            return cls(path, pd.DataFrame(columns=_NEEDED, dtype="str"), None)
        on_disk = path.read_bytes()
        (part,) = Opener(context.data.read, context.notes).open(str(path), "gold")
        table = _with_own_columns(part.load())
        if table.frame[AUDIT_KEY].isna().all():
            raise InputError(
                f"{path}: it exists, and is no audit of this release; choose another --out"
            )
        rows = read_sheet(table, AUDIT_ID, ids, content, context)
        if len(unknown := rows["item"][~rows["item"].isin(ids)]):
            raise InputError(
                f"{table.place(unknown.index[0])}: the run has no item {unknown.iloc[0]!r}; "
                f"choose another --out, and give both files to --gold"
            )
        frame = table.frame
        # A spreadsheet may have sorted it. The rounds are in the order of their shrinking pools.
        in_order = rows.sort_values(["pool_size", "position"], ascending=[False, True]).index
        frame = frame.loc[in_order.append(frame.index.difference(in_order))]
        return cls(path, frame.reset_index(drop=True), on_disk)

    @property
    def filled(self) -> pd.Index:
        """The drawn rows that have an answer, or a mark that there is none."""
        return self.frame.index[self._is_drawn & self.frame["label"].notna()]

    @property
    def waiting(self) -> pd.Index:
        return self.frame.index[self._is_drawn & self.frame["label"].isna()]

    @property
    def _is_drawn(self) -> pd.Series:
        return self.frame[AUDIT_ID].notna() & self.frame[AUDIT_KEY].notna()

    def table(self) -> Table:
        return Table(str(self.path), self.frame)

    def only(self, row: int) -> Self:
        return replace(self, frame=self.frame.loc[[row]])

    def with_round(self, drawn: pd.DataFrame) -> Self:
        """They reach the disk with the next answer."""
        drawn = drawn.astype("str")
        drawn.insert(drawn.columns.get_loc("label") + 1, NOTE, pd.array([None] * len(drawn), "str"))
        frame = pd.concat([self.frame, drawn], ignore_index=True) if len(self.frame) else drawn
        return replace(self, frame=frame)

    def with_answer(self, row: int, label: str | None, note: str | None) -> Self:
        now = self.path.read_bytes() if self.path.exists() else None
        if now != self.on_disk:
            raise InputError(
                f"{self.path} was changed by another program, so this answer is not saved; stop "
                f"the review and start it again, and it goes on from that file"
            )
        frame = self.frame.copy()
        frame.loc[row, ["label", NOTE]] = label, note
        content = csv_of(frame)
        write_whole(content, self.path)
        return replace(self, frame=frame, on_disk=content)


def _with_own_columns(table: Table) -> Table:
    """As text, with ours spelled as we wrote them. One that was deleted is blank."""
    spelled = {names.find(table.columns, [name]): name for name in OWN_COLUMNS}
    frame = table.frame.rename(columns=spelled)
    frame = frame.reindex(columns=frame.columns.union(_NEEDED, sort=False)).astype("str")
    frame[_NEEDED] = frame[_NEEDED].apply(lambda cells: cells.str.strip().replace("", None))
    return table.with_frame(frame)
