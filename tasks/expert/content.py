"""What a person needs to see of an item to label it, without anything that gives the answer."""

from collections.abc import Sequence

from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.items.features import kind_of
from crowdgain.tasks.ingest.tables import names

_MAX_NUMBERS = 30  # more are pixels or an embedding, which nobody can read


def _asked_for(options: Columns) -> set[str]:
    return {names.plain(c) for c in (*options.features, *options.text, *options.images)}


def describes_item(column: str, options: Columns) -> bool:
    """Whether, by its name, a column may be a feature or be shown."""
    name, hidden = names.plain(column), map(names.plain, (*options.ignore, options.truth or ""))
    usual = name in names.LINKS or not names.why_no_feature(column)
    return name in _asked_for(options) or (usual and name not in hidden)


def readable_columns(items: Items, options: Columns, classes: Sequence[str]) -> list[str]:
    """Those that may be shown, the texts first."""
    sample, asked = items.sample(), _asked_for(options)
    kinds = {}
    for column in sample.columns:
        if describes_item(column, options) and column not in items.answers:
            kinds[column] = kind_of(sample, column, classes, names.plain(column) in asked)
    unreadable = {"truth", "embedding", "nested", "constant"}
    if list(kinds.values()).count("number") > _MAX_NUMBERS:
        unreadable.add("number")
    shown = [column for column, kind in kinds.items() if kind not in unreadable]
    return sorted(shown, key=lambda column: kinds[column] != "text")
