"""Read a sheet as gold. Only an audit's is a random sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.blocks.ids import Ids, locate
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.sheets import AUDIT_ID, POOL, PROBABILITY
from crowdgain.tasks.ingest.sheets.answers import Sheet
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_numbers, decimal_mark
from crowdgain.tasks.notes import Notes

_EXPECTED_VOTES = 5  # on the audited items; to get none of so many is no chance


@dataclass(frozen=True)
class Sample:
    """The gold items that were drawn at random."""

    ids: pd.Index
    pool: int  # the number of items that the first round was drawn from
    n_blank: int


def warn_if_passed_over(sample: Sample, rounds: Sequence[pd.DataFrame], notes: Notes) -> None:
    """A round of votes that was drawn after an audit leaves out its items, which then stand for
    the others no longer."""
    n_missed = sum(len(votes) for votes in rounds if not votes["item"].isin(sample.ids).any())
    if n_missed * len(sample.ids) >= _EXPECTED_VOTES * max(1, sample.pool):
        notes.warn(
            f"{n_missed:,} votes were bought after the audit and for other items only, so it "
            f"does not show what they add, and its estimate is too low. To measure the labels as "
            f"they are now, run without this audit, draw one with another --seed, and give that"
        )


def read_sheet(
    given: Table, id_column: str, ids: Ids, classes: Sequence[str], job: Job
) -> pd.DataFrame:
    """Each row's `item` and `label`. One that an audit drew has its draw's `pool` and `size`."""
    sheet = Sheet.of(given, job.on_trial())  # what a platform drops here are no votes
    table = sheet.table
    drawn = sheet.drawn_ids(id_column)
    shown = sheet.texts(names.find(table.columns, ["item"])).fillna(drawn)
    changed = shown[drawn.notna() & (shown != drawn)]
    for row in changed.index[locate(pd.Index(changed), ids) >= 0]:
        if not _same_number(shown[row], drawn[row]):
            raise InputError(
                f"{table.place(row)}: the item {shown[row]!r} is not the one that was drawn, "
                f"{drawn[row]!r}; to add an item of your own, leave its {id_column} blank"
            )
    labels = sheet.labels(classes, classes, job).astype("str")
    rows = pd.DataFrame({"item": drawn.fillna(shown), "label": labels})
    if (lost := rows["item"].isna() & rows["label"].notna()).any():
        raise InputError(f"{table.place(lost.idxmax())}: there is a label but no item")
    if id_column != AUDIT_ID:
        return rows.assign(is_doubted=drawn.notna()).dropna(subset="item")

    pool = _numbers(table, POOL)
    share = _numbers(table, PROBABILITY)
    rows["pool"] = pool.where(drawn.notna())
    rows["size"] = (pool * share.where(share <= 1, share / 100)).round()
    if _rows_were_chosen(rows.dropna(subset="pool")["label"]):
        job.notes.warn(
            f"{table.name}: most rows above the last label are blank, so the labelled ones may not "
            f"be a random sample. They count as picked by hand, and give no estimate; fill in "
            f"the sheet from its top, without choosing rows"
        )
        rows["pool"] = np.nan
    return rows.dropna(subset="item")


def _rows_were_chosen(labels: pd.Series) -> bool:
    """Such as when an expert marks only the rare class. To stop early leaves no gaps."""
    answered = np.flatnonzero(labels.notna())
    return len(answered) > 0 and 2 * len(answered) < answered[-1] + 1


def _numbers(table: Table, name: str) -> pd.Series:
    """0 where the column was lost, or cannot be read."""
    column = names.find(table.columns, [name])
    values = table.frame[column].astype("str") if column else pd.Series("", table.frame.index)
    mark = decimal_mark(values) or table.decimal or "."
    return pd.Series(as_numbers(values, mark)[0], values.index).fillna(0)


def _same_number(a: str, b: str) -> bool:
    try:
        return float(a) == float(b) or (
            len(b) > 15 and math.isclose(float(a), float(b), rel_tol=1e-14)
        )
    except ValueError:
        return False
