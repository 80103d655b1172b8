"""Recognise crowdgain's own labels when they come back as input.

In labels.csv or review.csv a label is our guess, until a person changes or confirms it.
"""

from collections.abc import Iterable

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, as_fields
from crowdgain.tasks.expert.returned import REVIEW_ID, REVIEW_KEY
from crowdgain.tasks.ingest.tables import Table, names

OUR_LABEL, CHECKED = "our_label", "checked"  # in the review queue
_IN_EVERY_OUTPUT = {"item", "label", "confidence", "n_votes"}
_TELLING = {"runner_up", OUR_LABEL, "soft_label"}  # and `p_<class>`
_OTHERS = {"reason", "majority", "priority", "votes", CHECKED, "weight", "score", "spread"}
_OTHERS |= {REVIEW_ID, REVIEW_KEY, "finding", "agreement", "agreement_low", "agreement_high"}


def own_columns(columns: Iterable[str]) -> list[str]:
    """Those that crowdgain wrote; none, if this is not one of its tables.

    People delete columns before they work on a sheet, so a few of ours are enough.
    """
    spelled: dict[str, str] = {}
    for column in columns:
        name = our_spelling(column)
        if name == column or name not in spelled:  # the items may have a `Label` of their own
            spelled[name] = column
    telling = [c for c in spelled if c in _TELLING or c.startswith("p_")]
    others = [c for c in spelled if c in _IN_EVERY_OUTPUT | _OTHERS]
    is_cut_down = set(spelled) - {CHECKED} == _IN_EVERY_OUTPUT
    is_queue = "runner_up" in spelled or OUR_LABEL in spelled
    is_labels = bool(telling) and "n_votes" in spelled and "confidence" in spelled
    if "label" in spelled and (is_cut_down or is_queue or is_labels):
        return [spelled[column] for column in (*others, *telling)]
    return []


def our_spelling(column: str) -> str:
    """Whoever works on a sheet may retype `runner_up` as `Runner Up`."""
    name = names.plain(column)
    if name in _IN_EVERY_OUTPUT | _TELLING | _OTHERS:
        return name
    return f"p_{column[2:]}" if column[:2].lower() in ("p_", "p ") else column


def refuse_as_votes(table: Table, columns: Columns) -> None:
    """Someone may still vote in columns of their own, or give a model's forecasts a worker."""
    own = own_columns(table.columns)
    named = [*as_fields(columns.label), *columns.sources]
    if not own or (named and not set(named) & set(own)):
        return
    has_worker = columns.worker or names.find(table.columns, names.WORKER)
    if has_worker and any(our_spelling(column).startswith("p_") for column in own):
        return
    raise InputError(
        f"{table.name}: crowdgain wrote this table, so its labels are ours and not votes. If you "
        f"corrected some, give it as --gold beside the original votes. If someone voted in a "
        f"column of their own, name that with --sources"
    )
