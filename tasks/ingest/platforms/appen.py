"""The full report of Appen, which was CrowdFlower and Figure Eight."""

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, drop_rows
from crowdgain.tasks.ingest.tables import Table, names

_IDS = {"unit_id", "worker_id"}
_METADATA = {"channel", "trust", "country", "region", "city", "ip", "tainted", "missed"}


def _matches(table: Table) -> object:
    known = set(map(names.plain, table.columns))
    return known >= _IDS and known & _METADATA


def _answers(table: Table, context: Context) -> Answers:
    table = drop_rows(table, table.find("tainted"), {"true"}, "tainted judgments", context)
    # Newer reports mark their own columns with an underscore, and `country` is then the user's.
    own = _IDS if "_trust" in table.columns else _IDS | _METADATA
    marked = [c for c in table.columns if names.plain(c) in own or c.startswith(("_", "orig_"))]
    fields = table.without(marked).frame
    return Answers([table.find("unit_id")], table.find("worker_id"), fields, None)


PLATFORM = Platform("an Appen or CrowdFlower report", _matches, _answers, keeps_ids=True)
