"""The columns beside the votes that describe the item, since they are the same on all its rows."""

from collections.abc import Sequence
from itertools import accumulate

import pandas as pd

from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.expert.content import describes_item
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.items import Items, telling_ids
from crowdgain.tasks.ingest.shapes.ballots import VoteTable
from crowdgain.tasks.ingest.tables import Table, cells, names, stack
from crowdgain.tasks.ingest.tables.column import ColumnProfile, columns_of, combine
from crowdgain.tasks.notes import Notes, quoted

_MAX_DIFFERING = 0.01  # of the items; so few are slips, and more are a worker's own answer
_MAX_EDITED = 0.2  # the same for a text


def workers_own_columns(sample: VoteTable, data: DataSettings) -> list[str]:
    """Those that differ among the votes on one item. With a row an item, only a name can tell."""
    items = pd.factorize(sample.ids)[0]
    asked = {*data.columns.features, *data.columns.text, *data.columns.categorical, *names.TEXT}
    workers = {word for name in sample.reading.sources for word in names.plain(name).split("_")}

    def is_own(column: ColumnProfile) -> bool:
        is_remark = names.is_remark(column.name)
        if sample.ids.is_unique or column.is_nested:
            is_tied = column.is_text or not workers.isdisjoint(names.plain(column.name).split("_"))
            return is_remark and is_tied and column.name not in asked
        # A remark that only one of an item's workers left does not differ, but it is theirs.
        limit = 0 if is_remark else _MAX_EDITED if column.is_text else _MAX_DIFFERING
        return column.share_differing(items, with_blanks=is_remark) > limit

    return [column.name for column in columns_of(sample.rest.frame) if is_own(column)]


def kept_columns(sample: VoteTable, context: Context, is_large: bool) -> list[str]:
    """A large job keeps only any rulings, unless some columns may be features."""
    data, rulings = context.data, list(filter(context.is_adjudicator, sample.rest.columns))
    if is_given(data.items):
        return rulings
    own = workers_own_columns(sample, data)
    if told := quoted(column for column in own if not names.why_no_feature(column)):
        context.notes.say(
            f"{sample.rest.name}: {told} are the workers' other answers, and no features"
        )
    rest, ids = sample.rest.without(own).frame, sample.taken.filter(sample.reading.item)
    columns = [*rest, *telling_ids(pd.concat([rest, ids], axis=1), frozenset(ids), data)]
    is_needed = any(describes_item(column, data.columns) for column in columns)
    return list(dict.fromkeys(columns + rulings)) if is_needed or not is_large else rulings


def distinct_rows(found: VoteTable, ids: pd.Series, kept: Sequence[str]) -> tuple[pd.Series, Table]:
    """The ids and the kept columns, with an item's content once unless it differs."""
    table = found.rest.with_frame(pd.concat([found.rest.frame, found.taken], axis=1).filter(kept))
    items, distinct = pd.factorize(ids)
    if len(distinct) == len(ids):
        return ids, table
    codes = combine([items, *(c.codes for c in columns_of(table.frame) if not c.is_nested)])
    is_last = ~pd.Index(codes).duplicated(keep="last")
    order = items[is_last].argsort(kind="stable")
    return ids[is_last].iloc[order], table.with_frame(table.frame[is_last].iloc[order])


def items_beside_votes(found: Sequence[tuple[pd.Series, Table]], notes: Notes) -> Items:
    """A later round often leaves out the text, and must not take it from the items."""
    ids, tables = zip(*found, strict=True)
    items = Items.of(tables, ids)
    if len(items.ids) == sum(map(len, ids)):
        return items
    codes = pd.factorize(pd.concat(ids))[0]
    frame = stack(tables).frame.reset_index(drop=True)
    rows = frame.index.to_series()
    for column in columns_of(frame):
        may_be_feature = not (column.is_nested or names.why_no_feature(column.name))
        if may_be_feature and column.share_differing(codes):
            notes.warn(
                f"{items.name}: {column.name!r} differs within some items; the last row stands"
            )
        last_filled = rows.mask(cells.is_blank(column.cells)).groupby(codes).ffill().fillna(rows)
        frame[column.name] = column.cells.array.take(last_filled.to_numpy(int))
    stands = frame.index.isin(items.rows)
    parts = []
    for table, start in zip(tables, accumulate(map(len, tables), initial=0), strict=False):
        own = slice(start, start + len(table))
        parts.append(table.with_frame(frame[own].set_axis(table.frame.index)[stands[own]]))
    return Items(list(filter(len, parts)), items.ids, stands.cumsum()[items.rows] - 1)
