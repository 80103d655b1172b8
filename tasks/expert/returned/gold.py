"""Read a sheet as gold. Only an audit's is a random sample."""

import math

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.returned import AUDIT_ID, AUDIT_KEY, POOL, PROBABILITY
from crowdgain.tasks.expert.returned.answers import Sheet
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_numbers, decimal_mark, is_blank
from crowdgain.tasks.ingest.votes.blocks import Ids, locate

# It ends the key of an audit's row. A sheet whose items were all equally likely may lack the tail.
_DRAW = (
    r"\.(?P<position>\d+)\.(?P<seed>\d+)\.(?P<pool_name>[0-9a-f]{16})"
    r"(?:\.(?P<draw_name>[0-9a-f]{8})x(?P<lift>\d+\.\d+))?$"
)


def read_sheet(
    given: Table, id_column: str, ids: Ids, content: Content, context: Context
) -> pd.DataFrame:
    """Each row's `item` and `label`. One that an audit drew has its `position` in the draw."""
    sheet = Sheet.of(given, context.quiet())  # what a platform drops here are no votes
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
    content.refuse_if_changed(sheet, id_column)
    labels = sheet.labels(content.classes, content.classes, context).astype("str")
    rows = pd.DataFrame({"item": drawn.fillna(shown), "label": labels})
    if (lost := rows["item"].isna() & rows["label"].notna()).any():
        raise InputError(f"{table.place(lost.idxmax())}: there is a label but no item")
    if id_column != AUDIT_ID:
        return rows.assign(is_doubted=drawn.notna()).dropna(subset="item")

    is_drawn = drawn.notna()
    draw = sheet.own_column(AUDIT_KEY).str.extract(_DRAW)
    share = _numbers(table, PROBABILITY)
    pool_size = _numbers(table, POOL)
    # Without a key, the rows are taken to be in the order of the draw.
    in_file = pd.Series(pd.factorize(drawn)[0] + 1, rows.index)
    rows = rows.assign(
        sheet=table.name,
        position=draw["position"].astype(float).fillna(in_file).where(is_drawn),
        draw_name=draw["draw_name"].fillna(draw["seed"]).fillna(""),
        lift=draw["lift"].astype(float).fillna(1.0),
        is_filled=~is_blank(table.frame[sheet.label]) if sheet.label else False,
        pool_name=draw["pool_name"].fillna(""),
        pool_size=pool_size,
        size=(pool_size * share.where(share <= 1, share / 100)).round(),
    )
    return rows.dropna(subset="item")


def _numbers(table: Table, name: str) -> pd.Series:
    """0 where the column was lost, or cannot be read."""
    column = names.find(table.columns, [name])
    values = table.frame[column].astype("str") if column else pd.Series("", table.frame.index)
    mark = decimal_mark(values) or "."
    return pd.Series(as_numbers(values, mark)[0], values.index).fillna(0)


def _same_number(a: str, b: str) -> bool:
    try:
        return float(a) == float(b) or (
            len(b) > 15 and math.isclose(float(a), float(b), rel_tol=1e-14)
        )
    except ValueError:
        return False
