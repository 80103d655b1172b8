"""Read the votes and the items, and match them by id. Training and prediction both start here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.config import DataSettings, is_given
from crowdgain.tasks.expert.returned.votes import Earlier, sheet_votes
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.files.opener import Opener
from crowdgain.tasks.ingest.items import Items, beside, read_items, with_embeddings
from crowdgain.tasks.ingest.readings.asking import OpenVotes, open_votes
from crowdgain.tasks.ingest.tables import Part, Table
from crowdgain.tasks.ingest.tables.types import Types, common
from crowdgain.tasks.ingest.votes import blocks, functions, gather, tidy
from crowdgain.tasks.ingest.votes.asked import asked_rows
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.notes import Notes, quoted


@dataclass(frozen=True)
class BothViews:
    """All that the files say about the items, apart from gold and truth."""

    ids: blocks.Ids  # of every item, in input order
    items: dict[str, Items]  # by role: `items`, `view_b`, both or neither
    featured: dict[str, Items]  # those, or else their members: whichever have the features
    beside: Items | None  # the columns of the vote files that were kept
    votes: blocks.VoteFrames
    classes: list[str]  # of the votes
    opened: OpenVotes
    functions: dict[str, bool]  # whether each labeling function voted, by name
    of_sheets: list[pd.DataFrame]  # those of the votes that came on sheets of `crowdgain next`
    types: Types

    @property
    def sheet_workers(self) -> list[str]:
        return sorted({name for each in self.of_sheets for name in each["worker"]})


def are_numbered(opened: OpenVotes, items: Items | None) -> bool:
    """Whether no file has ids, so that the items are known by their row."""
    return not opened.id_fields and not (items and items.id_columns)


def open_items(opened: OpenVotes, data: DataSettings, opener: Opener) -> Items | None:
    parts = opener.open(data.items, "items") if is_given(data.items) else []
    return read_items(parts, data, opener.notes, opened.id_fields) if parts else None


def read_views(
    data: DataSettings, opener: Opener, spread: Spread = in_process, keeps_columns: bool = True
) -> BothViews:
    """If the opener has a store, many votes are read into it and not into memory."""
    data = kind_of(data).as_plain(data, opener)
    notes, context = opener.notes, Context(data, opener.notes)
    opened = open_votes(data, opener)
    listed, renamed = _match_rows(open_items(opened, data, opener), opened, notes)
    gatherer = gather.Gatherer(opened.sources, context, opener.store)
    tally = gatherer.read_files(keeps_columns, renamed)
    in_votes = beside.items_beside_votes(tally.beside, notes) if tally.beside else None
    items = listed or in_votes
    if data.embeddings:
        array = opener.open(data.embeddings, "embeddings")[0].load()
        listed = listed if items else read_items([array], data, notes)
        items = with_embeddings(items, array) if items else listed
    if listed:
        gatherer.start_with(listed.ids)
    voted: dict[str, bool] = {}
    if data.labeling_functions:
        rows, voted = functions.function_votes(items, opened.classes, tally, context, spread)
        gatherer.add([rows])
    if data.asked:
        gatherer.add([asked_rows(data.asked, tally, opener)])
    earlier = Earlier(opened.classes, tally.labels, tally.workers)
    gatherer.add(of_sheets := sheet_votes(opened.sheets, earlier, context))
    votes = gatherer.gather()
    if data.read.exclude_workers and len(votes):
        votes = tidy.exclude_workers(votes, data.read.exclude_workers, context, opener)
    votes, classes = tidy.settle_labels(votes, opened, context)
    ids, views = blocks.ids_of(votes), {"items": items} if items else {}
    if listed and len(ids) > len(listed.ids):
        _warn_of_unknown_items(votes, listed, notes)
    if is_given(data.view_b):
        views = _match_views(views, read_items(opener.open(data.view_b, "view_b"), data, notes))
        ids = pd.Index([], dtype="str").append([each.ids for each in views.values()]).unique()
    of_files = [source.sample.types for source in opened.sources]
    item, *others = [common(own) for own in zip(*of_files or [Types()], strict=True)]
    of_items = [each.id_type for each in views.values() if each.id_type]
    types = Types(common([*of_items, item] if of_files and renamed is None else of_items), *others)
    types = types._replace(member=data.member_type)
    members = {"items": data.members} if data.members else {}
    featured = members if context.kind.has_members else views
    return BothViews(
        ids, views, featured, in_votes, votes, classes, opened, voted, of_sheets, types
    )


def _index_of(parts: Sequence[Part]) -> pd.Index | None:
    """Of DataFrames whose index names their items, as text."""
    indexes = [part.frame.index for part in parts if isinstance(part, Table) and part.is_indexed]
    are_all = len(indexes) == len(parts)
    return indexes[0].append(indexes[1:]).unique().astype("str") if are_all else None


def _is_own(index: pd.Index | None) -> bool:
    return index is not None and not index.equals(pd.RangeIndex(len(index)).astype("str"))


def _match_rows(
    items: Items | None, opened: OpenVotes, notes: Notes
) -> tuple[Items | None, pd.Series | None]:
    """For votes without ids: the items, and the id for each row's number if that is needed.

    Two DataFrames are matched by their index, as pandas would. Anything else, row by row.
    """
    if items is None or not opened.sources or opened.id_fields:
        return items, None
    parts = [part for source in opened.sources for part in source.parts]
    index, of_items = _index_of(parts), _index_of(items.parts)
    if index is not None and index.isin(items.ids).all():
        is_by_index = of_items is not None and not items.id_columns
        if is_by_index and _is_own(index) != _is_own(of_items):
            notes.warn("votes and items are matched by their index, and only one is in its order")
        if is_by_index or (_is_own(index) and items.id_columns):
            return items, None
    n_rows = (sum if opened.sources[0].sample.workers is None else max)(map(len, parts))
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


def _warn_of_unknown_items(votes: blocks.VoteFrames, items: Items, notes: Notes) -> None:
    """The ids start with those of the `items`."""
    ids = blocks.ids_of(votes)
    unknown = ids[np.arange(len(items.ids), len(ids))]
    if (n_votes := len(blocks.votes_on(votes, unknown))) == len(votes):
        raise InputError(
            f"no voted item is in {items.name}: the votes have ids like {quoted(unknown[:3])} and "
            f"the items like {quoted(items.ids[:3])}; name the id column with --item-column"
        )
    notes.warn(
        f"{n_votes:,} votes are on {len(unknown):,} unknown items that are not in {items.name} "
        f"({quoted(unknown[:3])}); they are labelled from their votes alone"
    )
