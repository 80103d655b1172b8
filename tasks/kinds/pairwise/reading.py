"""Turn a job's files into plain votes, a table of the comparisons, and one of the contestants."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, DataSettings, as_fields, is_given
from crowdgain.tasks.expert.returned.own_outputs import refuse_as_votes
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.leaks import AnswerColumns
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.platforms.export import unpack
from crowdgain.tasks.ingest.readings.asking import open_tables
from crowdgain.tasks.ingest.tables import Table, cells, fields, ids, names, records
from crowdgain.tasks.ingest.tables.types import common
from crowdgain.tasks.kinds.pairwise.columns import PairColumns, name_column
from crowdgain.tasks.kinds.pairwise.contestants import (
    all_pairs,
    check_names,
    names_in,
    read_answers,
    read_contestants,
    shown_columns,
    with_answers,
)
from crowdgain.tasks.kinds.pairwise.ids import CLASSES, SIDES, parts_of
from crowdgain.tasks.kinds.pairwise.rows import PairRows
from crowdgain.tasks.notes import quoted

_NOBODY = "unknown"  # the worker, where a table names none


def as_plain_job(data: DataSettings, opener: Opener) -> DataSettings:
    """`items` may have tables of contestants, and tables of comparisons that need no votes."""
    _refuse_other_settings(data)
    notes = opener.notes
    sheets, parts, _, data = open_tables(data, opener)
    voted = [_open_votes(part.load(notes=notes), Context(data, notes)) for part in parts]
    described, answered, unvoted = [], [], []
    for part in opener.open(data.items, "items") if is_given(data.items) else ():
        if columns := PairColumns.of(table := part.load(), data.columns):
            unvoted.append(PairRows(table, columns))
        elif (own := read_answers(table)) is not None:
            answered.append(own)
        else:
            described.append(table)
    if answered and not (voted or unvoted):
        pairs = all_pairs(pd.concat(answered))
        unvoted = [PairRows(pairs, PairColumns(("name_a", "name_b"), prompt=("prompt_id",)))]
    _refuse_unused_flags(voted, data.columns)
    notes.used |= {"item", "worker", "label"}

    comparisons = _joined(rows.contents() for rows in (*unvoted, *voted))
    if answered:
        comparisons = with_answers(comparisons, pd.concat(answered), notes)
    contestants = read_contestants(described, data, opener)
    if contestants and len(comparisons):
        check_names(comparisons, contestants, notes)
    elif any(rows.columns.are_texts for rows in (*voted, *unvoted)):
        texts = pd.Series(names_in(comparisons))
        contestants = Items.of([Table("the answers", texts.to_frame("text"))], [texts])
    shown = shown_columns(comparisons, contestants, data.columns)
    name = contestants.name if contestants else "the comparisons"  # beside which any images are
    return replace(
        data,
        votes=[*_as_plain_votes(voted, Context(data, notes)), *sheets],
        items=Table(name, shown.rename_axis("item").reset_index()) if len(shown) else None,
        members=contestants,
        member_type=common(
            ids.id_type(each.table.where(slice(1000)), each.columns.contestants[:1])
            for each in voted
        ),
        is_plain=True,
        embeddings=None,
        classes=CLASSES,
        columns=Columns(text=list(shown.filter(regex="^prompt$|_text$"))),
        read=data.read.model_copy(
            update={"query": None, "records": None, "format": "long", "abstain": None}
        ),
        readings=(),
    )


def _refuse_other_settings(data: DataSettings) -> None:
    given = {
        "--classes": list(data.classes) not in ([], CLASSES),
        "--prior": data.prior is not None,
        "--known-accuracy": is_given(data.known_accuracy),
    }
    for flag in filter(given.get, given):
        raise InputError(f"{flag} does not apply to pairs, whose labels are {quoted(CLASSES)}")


def _refuse_unused_flags(tables: Sequence[PairRows], flags: Columns) -> None:
    """One that fits none of the tables. A lone --item-column may be that of the contestants."""
    item = as_fields(flags.item)
    for given in (flags.worker, flags.label, item if "," in ",".join(item) else None):
        wanted = as_fields(given)
        if tables and all(fields.find_fields(each.table, wanted) is None for each in tables):
            fields.cells_for(tables[0].table, wanted)  # raises, and lists the columns


def _open_votes(table: Table, context: Context) -> PairRows:
    flags, notes = context.data.columns, context.notes
    refuse_as_votes(table, flags)
    if path := context.data.read.records:
        notes.used.add("records")
        table = records.records_at(table, path, notes) or table
    elif platform := platform_of(table):
        table, export = unpack([table], PLATFORMS[platform], context)
        own = {
            "worker": export.workers[:1],
            "label": export.questions[:1] * (len(export.questions) == 1),
        }
        flags = flags.model_copy(update={role: getattr(flags, role) or own[role] for role in own})
    columns = PairColumns.of(table, flags)
    if not (columns and columns.winner):
        raise table.error(
            f"no {'column is the winner' if columns else 'two columns are the contestants'}; its "
            f"columns are {quoted(table.columns, 20)}. Name any prompt and then the two "
            f"contestants with --item-column, as in question,old,new, and the winner with "
            f"--label-column"
        )
    notes.say(f"{table.name}: {columns}")
    rows = PairRows(table, columns)
    if alike := rows.look_alikes():
        notes.warn(f"{table.name}: {quoted(alike)} count as different contestants; are they?")
    return rows


def _as_plain_votes(voted: Sequence[PairRows], context: Context) -> Iterator[Table]:
    """Where several files name no worker, each is one."""
    owners = [fields.path_parts(rows.table.name)[0] for rows in voted]
    if len(set(owners)) < len(owners):
        owners = [f"table {number}" for number, _ in enumerate(voted, 1)]
    n_before = 0
    for rows, owner in zip(voted, owners, strict=True):
        yield _as_votes(rows, owner if voted[1:] else _NOBODY, n_before, context)
        n_before += len(rows.table)


def _as_votes(rows: PairRows, owner: str, n_before: int, context: Context) -> Table:
    """An odd `occasion` marks a vote that was cast in the other order.

    Only a prompt and a worker's name can show that a vote repeats another.
    """
    table, columns = rows.table, rows.columns
    label = rows.labels(context.data.read.abstain or [])
    if n_alike := int((~rows.is_pair).sum()):
        cause = f"{n_alike:,} votes compare a contestant with itself"
        if n_alike == len(table):
            raise table.error(f"all {cause}; name the two that differ with --item-column")
        context.count_dropped("votes on a contestant against itself", n_alike)
        context.notes.warn(f"{table.name}: {cause}, and are dropped")
    worker: pd.Series | str = owner
    if columns.worker:
        worker = ids.required_ids(table, columns.worker, "worker")
        worker = worker.astype(int) if ids.id_type(table, columns.worker) == "integer" else worker
    may_repeat = (rows.prompt != "").to_numpy() & bool(columns.worker)
    is_swapped = rows.is_swapped
    if rows.is_sorted_by_winner(label):
        context.notes.warn(
            f"{table.name}: the winner is on the same side in every row, so that is not taken for "
            f"the order that was shown, and no liking for a side is learned from it"
        )
        is_swapped = may_repeat = np.zeros(len(table), bool)  # an item's own order is random
    occasion = 2 * np.where(may_repeat, 0, 1 + n_before + np.arange(len(table))) + is_swapped
    item = rows.ids[rows.item].array
    votes = pd.DataFrame({"item": item, "worker": worker, "label": label, "occasion": occasion})
    return Table(table.name, votes[rows.is_pair], table.unit)


def _joined(contents: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """A later round often leaves out the texts."""
    first, *others = [*contents] or [pd.DataFrame(columns=["prompt", *SIDES])]
    if not others:
        return first
    by_item = pd.concat([first, *others]).groupby(level=0, sort=False)
    n_texts = by_item.nunique().filter(like="_text").max(axis=1)
    if len(mixed := n_texts.index[n_texts > 1]):
        raise InputError(
            f"the files have different answers for the same prompt and contestants, as in "
            f"{quoted(mixed, 2)}; give a model that has changed another name"
        )
    return by_item.first()


def known_labels(
    table: Table, context: Context, items: pd.Index
) -> tuple[pd.Series, pd.Series, AnswerColumns | None] | None:
    """From rows like the votes', or from a `score` for each contestant. Equal scores give none."""
    flags = context.data.columns
    columns = PairColumns.of(table, flags.model_copy(update={"label": flags.truth or flags.label}))
    if columns and columns.winner:
        rows = PairRows(table, columns)
        labels = rows.labels(context.data.read.abstain or [])
        return rows.ids[rows.item].to_series(), labels, None
    score = names.find(table.columns, [names.plain(flags.truth or "score")])
    name = name_column(table)
    if not (score and name) or table.frame[name].astype("str").isin(items).any():
        return None
    texts = table.frame[score].astype("str")
    contestants = ids.required_ids(table, [name], "contestant")
    numbers, is_wrong = cells.as_numbers(texts, cells.decimal_mark(texts) or ".")
    table.refuse(is_wrong, "is no number", score)
    table.refuse(contestants.duplicated(), "is there twice", name)
    scores, parts = pd.Series(numbers, contestants), parts_of(items)
    left, right = (scores.reindex(parts[side]).to_numpy() for side in SIDES)
    sides = pd.Categorical.from_codes(np.select([left > right, left < right], [0, 1], -1), CLASSES)
    as_read = AnswerColumns("truth", contestants, table.frame[[score]])
    return items.to_series(), pd.Series(sides), as_read
