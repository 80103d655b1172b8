"""Tell the user of votes on items that the other files do not have."""

from typing import NamedTuple

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.notes import Notes, quoted

EXAMPLES = 3


class Unknown(NamedTuple):
    n_items: int
    first: pd.Index  # of their ids

    @classmethod
    def of(cls, ids: pd.Index) -> "Unknown":
        return cls(len(ids), ids[:EXAMPLES])


def tell_of_unknown_items(
    unknown: Unknown, n_votes: int, any_known: bool, items: Items, notes: Notes
) -> None:
    """`n_votes` are on the unknown items. `any_known` says if the votes name any of `items`."""
    if not any_known:
        raise InputError(
            f"no voted item is in {items.name}: the votes have ids like {quoted(unknown.first)} "
            f"and the items like {quoted(items.ids[:EXAMPLES])}; name the id column with "
            f"--item-column"
        )
    if unknown.n_items:
        notes.warn(
            f"{n_votes:,} votes are on {unknown.n_items:,} unknown items that are not in "
            f"{items.name} ({quoted(unknown.first)}); they are labelled from their votes alone"
        )


def tell_of_items_in_sheets_only(unknown: Unknown, notes: Notes) -> None:
    if unknown.n_items:
        notes.warn(
            f"{unknown.n_items:,} items of the sheets are in no other file "
            f"({quoted(unknown.first)}), and are labelled from those votes alone"
        )
