"""Argilla's records: version 2, flat or nested, and version 1's two kinds of data set."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.nesting import entries_of, first_cell, object_of, parsed

_BOOKKEEPING = re.compile(
    r"^(id|external_id|status|_server_id|\w+ed_at|metadata|vectors|suggestions|responses|fields)$"
    r"|\.responses|[.-]suggestion|^(annotation|prediction|explanation|multi_label|metrics|event_)"
)
_FLAT_KEYS = {"value": "", "user_id": ".users", "status": ".status"}


def _feedback_columns(table: Table) -> list[str]:
    """Version 1 has a column a question, which lists the responses."""
    firsts = {c: entries_of(first_cell(table.frame[c])) or [{}] for c in table.columns[:100]}
    return [c for c in firsts if set(_FLAT_KEYS) <= set(firsts[c][0]) and c != "responses"]


def _matches(table: Table) -> object:
    known = set(table.columns)
    is_flat = any(column.endswith(".responses.users") for column in known)
    is_nested = {"fields", "responses"} <= known or {"annotation", "annotation_agent"} <= known
    return is_flat or is_nested or _feedback_columns(table)


def _responses(record: Mapping[str, Any], feedback: list[str]) -> Iterator[tuple[str, Any]]:
    """Each question, with some of its responses. They have `user_id`, `value` and `status`."""
    yield from ((column, record[column]) for column in feedback)
    for column in (column for column in record if column.endswith(".responses")):
        lists = {key: parsed(record.get(column + end)) for key, end in _FLAT_KEYS.items()}
        yield column.removesuffix(".responses"), {k: v for k, v in lists.items() if v is not None}
    yield from object_of(record.get("responses")).items()
    for entry in entries_of(record.get("responses")):
        values = object_of(entry.get("values"))
        yield from ((name, [entry | object_of(cell)]) for name, cell in values.items())
    if "annotation_agent" in record and parsed(value := record.get("annotation")) is not None:
        status = str(record.get("status")).lower().replace("edited", "draft")
        yield (
            "annotation",
            {"user_id": record["annotation_agent"], "value": value, "status": status},
        )


def _answers(table: Table, context: Context) -> Answers:
    feedback = _feedback_columns(table)
    fields = [c for c in table.columns if c not in feedback and not _BOOKKEEPING.search(c)]
    ids = (c for c in ("id", "external_id") if c in table.frame and table.frame[c].notna().all())
    id_column = next(ids, "")
    records = []
    for row, record in table.records():
        by_worker: dict[Any, dict[str, Any]] = defaultdict(dict)
        for question, responses in _responses(record, feedback):
            for number, response in enumerate(entries_of(responses)):
                who, status = response.get("user_id"), str(response.get("status"))
                if status in ("draft", "discarded"):
                    context.count_dropped(f"{status} responses")
                else:
                    key = (None, number) if who is None else (str(who), 0)
                    by_worker[key][question] = response.get("value")
        inputs = {name: record[name] for name in fields} | object_of(record.get("fields"))
        for (who, _), answers in by_worker.items() or [((None, 0), {})]:
            records.append(Record(row, record.get(id_column), who, answers, inputs))
    return Answers.of(records, id_column, "user_id")


PLATFORM = Platform("an Argilla export", _matches, _answers, ("records.json",), is_local=True)
