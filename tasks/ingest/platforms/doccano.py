"""doccano's export of a text or image classification, which has a file for each annotator."""

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.nesting import entries_of

_LABELS = ("label", "labels", "cats")


def _matches(table: Table) -> bool:
    labels = table.find(*_LABELS)
    has_others = names.find(table.columns, [*names.WORKER, *names.ANNOTATORS, "annotations"])
    if labels is None or labels.empty or "id" not in table.columns or has_others:
        return False
    if "Comments" in table.columns:
        own = {"id", "text", "data", "filename", labels.name, "Comments"}
        return isinstance(labels.iloc[0], list) or set(table.columns) <= own
    # Older versions have no comments, but they too put a single label in a list.
    return all(isinstance(c, list) and len(c) < 2 and not entries_of(c) for c in labels.iloc[:1000])


def _answers(table: Table, context: Context) -> Answers:
    labels = table.frame[[names.find(table.columns, _LABELS)]]
    inputs = table.without(["id", *labels, "Comments"]).frame
    return Answers([table.frame["id"]], None, labels, inputs)


PLATFORM = Platform("a doccano export", _matches, _answers, is_local=True)
