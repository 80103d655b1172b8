"""The sheets of `crowdgain audit` and `crowdgain next`, as they come back filled in.

Each row carries its item's id in a column of ours. So a sheet needs no flags, and joins the items
however their own files name them. Beside the id is a key, which says what the row showed and, in
an audit, how it was drawn.
"""

from collections.abc import Sequence
from urllib.parse import quote, unquote

import pandas as pd

from crowdgain.tasks.ingest.tables import Part, names

AUDIT_ID = "audit_id"
PROBABILITY = "audit_probability"
POOL = "audit_pool"
AUDIT_KEY = "audit_key"
NOTE = "audit_note"  # the expert's, on the review page
NEXT_ID = "next_id"
NEXT_KEY = "next_key"
REVIEW_ID = "review_id"  # in review.csv and changes.csv
REVIEW_KEY = "review_key"
KEY_OF = {AUDIT_ID: AUDIT_KEY, NEXT_ID: NEXT_KEY, REVIEW_ID: REVIEW_KEY}
VOTED = "already_voted"
TO_ASK = "could_ask"
OWN_COLUMNS = (
    "item",
    "label",
    "worker",
    *KEY_OF,
    *KEY_OF.values(),
    PROBABILITY,
    POOL,
    NOTE,
    VOTED,
    TO_ASK,
)
# A spreadsheet turns the id 007 into 7, and 1-2 into a date. It leaves id:007 alone.
_PREFIX = "id:"
_ESCAPED_PREFIX = "id%:"  # for an id with characters that some tool would change or refuse


def marked(ids: pd.Index) -> list[str]:
    """As a sheet's own id column has them."""
    return [_PREFIX + each if _is_safe(each) else _ESCAPED_PREFIX + quote(each) for each in ids]


def _is_safe(text: str) -> bool:
    return text.isprintable() and max(text) <= "\uffff" and not {"<", ">", "&"} & set(text)


def unmarked(cell: str) -> str:
    if cell.startswith(_ESCAPED_PREFIX):
        return unquote(cell.removeprefix(_ESCAPED_PREFIX))
    return cell.removeprefix(_PREFIX)


def id_column(part: Part, wanted: Sequence[str] = (AUDIT_ID, NEXT_ID)) -> str | None:
    """Which of those a table has, perhaps under a platform's prefix. None if it is no sheet."""
    by_short_name = {names.without_prefix(column): column for column in part.columns}
    for name in wanted:
        column = names.find(by_short_name, [name])
        # Users' own tables may have a `next_id`.
        if column and (name == AUDIT_ID or _has_marks(part, by_short_name[column])):
            return name
    return None


def _has_marks(part: Part, column: str) -> bool:
    cells = part.load([column]).frame[column].astype("str")
    return bool(cells.str.startswith((_PREFIX, _ESCAPED_PREFIX), na=False).any())
