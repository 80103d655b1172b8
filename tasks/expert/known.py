"""Known labels: `gold`, which training may use, and `truth`, which it may not."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import is_given
from crowdgain.tasks.expert.columns import items_and_answers, label_column
from crowdgain.tasks.expert.returned import NEXT_ID, id_column
from crowdgain.tasks.expert.returned.corrections import checked_rows
from crowdgain.tasks.expert.returned.gold import read_sheet
from crowdgain.tasks.expert.returned.own_outputs import own_columns
from crowdgain.tasks.expert.returned.pools import Pools
from crowdgain.tasks.expert.returned.rounds import Round, rounds_of, vouched_round
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items.leaks import AnswerColumns
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.views import BothViews
from crowdgain.tasks.ingest.votes.blocks import Ids, first_of, locate
from crowdgain.tasks.ingest.votes.classes import no_answers
from crowdgain.tasks.kinds import Vocabulary
from crowdgain.tasks.notes import quoted


@dataclass(frozen=True)
class Known:
    labels: pd.Series | None = None  # by item
    audit: list[Round] = field(default_factory=list)
    columns: list[AnswerColumns] = field(default_factory=list)  # that they were read from
    doubted: Sequence[str] = ()  # the items that were labelled because we doubted them


def read_known(
    roles: Sequence[str], opener: Opener, context: Context, views: BothViews, content: Content
) -> Known:
    """The labels in the files of `gold` and `audit`, or of `truth`, spelled like the classes."""
    sources = {role: own for role in roles if is_given(own := getattr(context.data, role))}
    tables = [(role, part.load()) for role in sources for part in opener.open(sources[role], role)]
    if not tables:
        return Known()
    name, notes = tables[0][1].name, context.notes
    read = [_read_table(role, table, context, views, content) for role, table in tables]
    rows = pd.concat([rows for rows, _ in read], ignore_index=True)
    rows = rows.reindex(columns=rows.columns.union(["position", "is_doubted", "vouched_in"]))
    drawn, vouched = rows.dropna(subset="position"), rows.dropna(subset="vouched_in")
    if rows["label"].isna().all() and len(drawn):
        notes.warn(f"{name}: no label is filled in yet, so the audit changes nothing")
        return Known()
    labels = _by_item(rows, views.ids, name, context)
    audit: list[Round] = []
    if len(drawn) and "gold" in roles:
        audit += rounds_of(drawn, labels.index, Pools(views.ids), notes)
    if len(vouched):
        audit += vouched_round(vouched, vouched["vouched_in"].iloc[0], views.ids, notes)
    is_doubted = rows["is_doubted"].eq(True)[rows["label"].notna()].groupby(rows["item"]).all()
    doubted = labels.index.intersection(is_doubted.index[is_doubted])
    return Known(labels, audit, [columns for _, columns in read if columns], doubted)


def _read_table(
    role: str, table: Table, context: Context, views: BothViews, content: Content
) -> tuple[pd.DataFrame, AnswerColumns | None]:
    """Each row's `item` and `label`; and the columns that held those, unless it is a sheet."""
    of_votes = views.opened.id_fields
    if table.is_array and table.frame.shape == (len(views.ids), 1) and not of_votes:
        table = table.with_frame(table.frame.assign(item=first_of(views.ids, len(table))))
    own = own_columns(table.columns)  # someone may have added a column for their own labels
    is_ours = bool(own) and label_column(table, ["item"], context) in own
    if role == "audit" and (is_ours or id_column(table) == NEXT_ID):
        raise table.error(
            "crowdgain chose these items or labels, so give it to --gold, not --audit"
        )
    if is_ours and role == "gold":
        table = checked_rows(table, views.ids, content, context)
    elif is_ours:
        context.notes.warn(
            f"{table.name}: crowdgain wrote this table, so the scores measure agreement with "
            "that run, and not accuracy"
        )
    if own_id := id_column(table):
        rows = read_sheet(table, own_id, views.ids, content, context)
        if role == "truth" and "lift" in rows and (rows["lift"] != 1).any():
            raise table.error(
                "an audit draws more of the doubtful items, so as --truth it would make the labels "
                "look too poor; give it to --gold, whose estimates allow for that"
            )
        return rows, None
    if not is_ours and (found := context.kind.known_labels(table, context, views.ids)):
        context.notes.used.add("truth")
        item, answers, columns = found
    else:
        item, cells, answers = items_and_answers(table, context, of_votes)
        role_of_cells = "truth" if role == "truth" else "gold"
        columns = AnswerColumns(role_of_cells, item.reset_index(drop=True), cells)
    item = item.reset_index(drop=True)
    # As in a label matrix, -1 is no label, unless it is a class.
    silent = [*(context.data.read.abstain or []), *({"-1"} - set(content.classes))]
    if role != "truth" and content.classes and not context.kind.takes_sets:
        silent += no_answers(content.classes)
    own_names = table.class_names.get(str(answers.name), ())
    vocabulary = Vocabulary(content.classes, silent, views.opened.classes, own_names)
    rows = _spell_labels(item, answers, vocabulary, table.name, context)
    rows = rows.assign(is_doubted=is_ours, vouched_in=table.name if role == "audit" else None)
    return rows, columns


def _spell_labels(
    item: pd.Series, answers: pd.Series, vocabulary: Vocabulary, name: str, context: Context
) -> pd.DataFrame:
    """`item` and `label`, spelled like the classes. Blank rows keep their places."""
    kind, notes = context.kind, context.notes
    rows = pd.DataFrame({"item": item, "label": kind.parse(answers, vocabulary, name, notes).array})
    labelled = kind.one_row_each(rows.dropna(), ["item"], name, notes)
    labelled["label"] = kind.spelled_like(labelled["label"], vocabulary.classes)
    blank = rows[rows["label"].isna()]
    return pd.concat([labelled.astype("str"), blank.astype("str")]).sort_index()


def _by_item(rows: pd.DataFrame, known: Ids, name: str, context: Context) -> pd.Series:
    labels = rows[["item", "label"]].dropna().drop_duplicates().set_index("item")["label"]
    if labels.empty:
        raise InputError(f"{name}: every label in it is blank")
    if len(twice := labels.index[labels.index.duplicated()]):
        raise InputError(f"{name}: the items {quoted(twice, 3)} have two different labels")
    is_inside = locate(labels.index, known) >= 0
    if not is_inside.any():
        raise InputError(
            f"{name}: none of its labelled items, such as {quoted(labels.index[:3])}, is among the "
            f"items, such as {quoted(first_of(known, 3))}"
        )
    if n_others := (~is_inside).sum():
        context.notes.warn(
            f"{name}: {n_others:,} labels are for items without votes or features, and are not used"
        )
    return labels[is_inside].rename_axis(None).astype("category")
