"""Read the votes and the items, and match them by id. Training and prediction both start here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.expert.content import describes_item
from crowdgain.tasks.expert.returned import NEXT_ID
from crowdgain.tasks.expert.returned.answers import Sheet
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items, beside, read_items, with_embeddings
from crowdgain.tasks.ingest.readings.asking import OpenVotes, open_votes
from crowdgain.tasks.ingest.readings.sources import Source
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.types import Types, common
from crowdgain.tasks.ingest.votes import blocks, functions, gather, rows, tidy
from crowdgain.tasks.notes import Notes, quoted


@dataclass(frozen=True)
class BothViews:
    """All that the files say about the items, apart from gold and truth."""

    ids: blocks.Ids  # of every item, in input order
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    beside: Items | None  # the columns of the vote files that were kept
    votes: blocks.AllVotes
    classes: list[str]  # of the votes
    opened: OpenVotes
    functions: dict[str, bool]  # whether each labeling function voted, by name
    of_sheets: list[pd.DataFrame]  # those of the votes that came on sheets of `crowdgain next`
    types: Types

    @property
    def sheet_workers(self) -> list[str]:
        return sorted({name for each in self.of_sheets for name in each["worker"]})


def id_fields_of(sources: Sequence[Source]) -> Sequence[str]:
    """Empty if the votes' items are numbered by row."""
    return next(filter(None, (source.sample.id_fields for source in sources)), ())


def are_numbered(sources: Sequence[Source], items: Items | None) -> bool:
    """Whether no file has ids, so that the items are known by their row."""
    return not id_fields_of(sources) and not (items and items.id_columns)


def open_items(sources: Sequence[Source], data: DataSettings, opener: Opener) -> Items | None:
    parts = opener.open(data.items, "items") if is_given(data.items) else []
    return read_items(parts, data, opener.notes, id_fields_of(sources)) if parts else None


def kept_columns(source: Source, context: Context, is_large: bool) -> list[str]:
    """Those beside the votes. A large job keeps none, unless some may be features or rulings."""
    rulings = [name for name in source.sample.rest.columns if context.is_adjudicator(name)]
    columns = [] if is_given(context.data.items) else beside.item_columns(source.sample, context)
    is_needed = any(describes_item(column, context.data.columns) for column in columns)
    return list(dict.fromkeys(columns + rulings)) if is_needed or not is_large else rulings


def read_views(
    data: DataSettings, opener: Opener, spread: Spread = in_process, needs_votes: bool = False
) -> BothViews:
    """If the opener has a store, many votes are read into it and not into memory."""
    notes, context = opener.notes, Context(data, opener.notes)
    opened = sources, sheets, _ = open_votes(data, opener)
    listed, renamed = _match_rows(open_items(sources, data, opener), sources, notes)
    store = tidy.store_for(sources, context, opener.store)
    drawn = [Sheet.of(table, context.quiet()).drawn_ids(NEXT_ID).dropna() for table in sheets]
    wanted = pd.Index(pd.concat(drawn).unique()) if drawn else None

    def adapt(source: Source, pieces: list[rows.Piece]) -> list[rows.Piece]:
        kept = kept_columns(source, context, bool(store))
        return [piece._replace(kept=kept, renamed=renamed, wanted=wanted) for piece in pieces]

    gatherer = tidy.read_files(sources, context, store, adapt)
    tally, declared = gatherer.tally, tidy.declared_classes(sources, context)
    in_votes = beside.items_beside_votes(tally.beside, notes) if tally.beside else None
    items = listed or in_votes
    if data.embeddings:
        array = opener.open(data.embeddings, "embeddings")[0].load()
        if items:
            items = with_embeddings(items, array)
        else:
            items = listed = read_items([array], data, notes)
    if listed:
        gatherer.add(tidy.ITEMS, [gather.without_votes(listed.ids)])
    voted: dict[str, bool] = {}
    if data.labeling_functions:
        by_functions, voted = functions.function_votes(items, declared, tally, context, spread)
        gatherer.add(tidy.FUNCTIONS, [by_functions])
    of_sheets = tidy.add_sheets(gatherer, sheets, declared)
    if needs_votes and not (sources or voted):
        notes.warn("a sheet has the only votes; give the earlier votes to --votes beside it")
    votes, classes = tidy.tidy(gatherer, sources, opener, needs_votes)
    _warn_of_unknown_items(votes, of_sheets, tally.seen, listed, notes)
    ids, views = blocks.ids_of(votes), {"items": items} if items else {}
    if store:
        notes.say(f"the votes are worked on in {len(votes.blocks):,} blocks of items")
    if is_given(data.view_b):
        views = _match_views(views, read_items(opener.open(data.view_b, "view_b"), data, notes))
        ids = pd.Index([], dtype="str").append([each.ids for each in views.values()]).unique()
    item, *others = [common(own) for own in zip(*tally.types or [Types()], strict=True)]
    of_items = [each.id_type for each in views.values() if each.id_type]
    types = Types(common([*of_items, item] if sources and renamed is None else of_items), *others)
    return BothViews(ids, views, in_votes, votes, classes, opened, voted, of_sheets, types)


def _index_of(parts: Sequence[Part]) -> pd.Index | None:
    """Of DataFrames whose index names their items, as text."""
    indexes = [part.frame.index for part in parts if isinstance(part, Table) and part.is_indexed]
    if len(indexes) < len(parts):
        return None
    return indexes[0].append(indexes[1:]).unique().astype("str")


def _is_own(index: pd.Index | None) -> bool:
    return index is not None and not index.equals(pd.RangeIndex(len(index)).astype("str"))


def _match_rows(
    items: Items | None, sources: Sequence[Source], notes: Notes
) -> tuple[Items | None, pd.Series | None]:
    """For votes without ids: the items, and the id for each row's number if that is needed.

    Two DataFrames are matched by their index, as pandas would. Anything else, row by row.
    """
    if items is None or not sources or id_fields_of(sources):
        return items, None
    parts = [part for source in sources for part in source.parts]
    index, of_items = _index_of(parts), _index_of(items.parts)
    if index is not None and index.isin(items.ids).all():
        is_by_index = of_items is not None and not items.id_columns
        if is_by_index and _is_own(index) != _is_own(of_items):
            notes.warn(
                "the votes and the items are matched by their index, and only one is in its order"
            )
        if is_by_index or (_is_own(index) and items.id_columns):
            return items, None
    n_rows = (sum if sources[0].sample.workers is None else max)(map(len, parts))
    numbers = pd.RangeIndex(n_rows).astype("str") if index is None else index
    if not len(numbers) == len(items.ids) == sum(map(len, items.parts)):
        raise InputError(
            f"{parts[0].name} has no item ids, so its {len(numbers):,} rows must match the "
            f"{len(items.ids):,} distinct items of {items.name} one for one"
        )
    notes.say(f"votes are matched to {items.name} row by row")
    if _is_own(index) and not items.id_columns:
        return replace(items, ids=numbers), None
    return items, pd.Series(items.ids, numbers)


def _match_views(views: dict[str, Items], view_b: Items) -> dict[str, Items]:
    """An array beside a DataFrame with an index of its own has that frame's items, row by row."""
    views = views | {"view_b": view_b}
    indexes = {role: _index_of(own.parts) for role, own in views.items() if not own.id_columns}
    for ids in (views[role].ids for role in indexes if _is_own(indexes[role])):
        bare = [r for r in indexes if indexes[r] is None and len(views[r].ids) == len(ids)]
        views |= {role: replace(views[role], ids=ids) for role in bare}
    return views


def _warn_of_unknown_items(
    votes: blocks.AllVotes,
    sheets: list[pd.DataFrame],
    seen: set[str],
    items: Items | None,
    notes: Notes,
) -> None:
    """The ids start with those of the `items`, and end with those that only sheets have."""
    on_sheets = pd.Index([item for sheet in sheets for item in sheet["item"]], dtype="str")
    drawn = on_sheets.difference(seen)
    if len(drawn := drawn[items.rows_of(drawn) < 0] if items else drawn):
        notes.warn(
            f"{len(drawn):,} items of the sheets are in no other file ({quoted(drawn[:3])}), and "
            "are labelled from those votes alone"
        )
    ids = blocks.ids_of(votes)
    if not items or len(ids) - len(drawn) <= len(items.ids):
        return
    unknown = ids[np.arange(len(items.ids), len(ids) - len(drawn))]
    if (n_votes := len(blocks.votes_on(votes, unknown))) == len(votes):
        raise InputError(
            f"no voted item is in {items.name}: the votes have ids like {quoted(unknown[:3])} and "
            f"the items like {quoted(items.ids[:3])}; name the id column with --item-column"
        )
    notes.warn(
        f"{n_votes:,} votes are on {len(unknown):,} unknown items that are not in {items.name} "
        f"({quoted(unknown[:3])}); they are labelled from their votes alone"
    )
