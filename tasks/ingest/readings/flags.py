"""Readings as flags; and a flag that is given is never ignored in silence."""

import shlex

from crowdgain.tasks.config import DataSettings, as_fields
from crowdgain.tasks.ingest.readings import ROLES, Keywords
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.notes import Notes

_OF_FILES = ("records", "query", "sheet", "split", "separator", "header", "encoding")


def _flag(name: str) -> str:
    return f"--{name}-column" if name in ("item", "worker", "label", "truth") else f"--{name}"


def as_flags(keywords: Keywords) -> str:
    words = []
    for name, value in keywords.items():
        text = ",".join(value) if isinstance(value, list) else str(value)
        words.append(f"{_flag(name)}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}")
    return " ".join(words)


def warn_of_unused_flags(data: DataSettings, columns: set[str], notes: Notes) -> None:
    """`columns` are those of all the job's tables."""
    given = data.read.model_dump() | data.columns.model_dump()
    if data.columns.truth in columns:  # it also keeps that column from being a feature
        notes.used.add("truth")
    item = [part for name in as_fields(data.columns.item) for part in (name, *name.split(","))]
    if any("." in part or names.find(columns, [names.plain(part)]) for part in item):
        notes.used.add("item")
    for name in (*_OF_FILES, *ROLES, "truth", "features"):
        if given[name] not in (None, []) and name not in notes.used:
            notes.warn(f"{_flag(name)} has no effect here, since it applies to none of the inputs")
