"""Readings as flags; and a flag that is given is never ignored in silence."""

import os
import re
import shlex
from collections.abc import Sequence

from crowdgain.tasks.config import DataSettings, as_fields
from crowdgain.tasks.ingest.readings import Keywords
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.notes import Notes

_MAX_LISTED = 8
# Where each has an effect, to end the sentence "... applies to".
_USES = {
    "records": "JSON that has records there",
    "query": "files of votes",
    "sheet": "a workbook with that sheet",
    "split": "a WRENCH folder or a Hugging Face data set with splits",
    "separator": "CSV files",
    "header": "CSV files and workbooks",
    "encoding": "text files",
    "item": "files with that column",
    "worker": "votes that name their workers",
    "label": "votes with a label column",
    "truth": "--truth and --gold",
    "features": "items with columns of their own",
    "sources": "tables with a column for each worker, item or class",
}


def _flag(name: str) -> str:
    return f"--{name}-column" if name in ("item", "worker", "label", "truth") else f"--{name}"


def as_flags(keywords: Keywords) -> str:
    words = []
    for name, value in keywords.items():
        text = ",".join(value) if isinstance(value, list) else str(value)
        words.append(f"{_flag(name)}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}")
    return " ".join(words)


def with_patterns(keywords: Keywords, columns: Sequence[str]) -> Keywords:
    """Many sources become one such as `*_tone`. A comma, at which a flag is split, becomes `*`."""
    sources = keywords.get("sources", [])
    if len(sources) > _MAX_LISTED:
        end = os.path.commonprefix([source[::-1] for source in sources])[::-1]
        patterns = (f"{os.path.commonprefix(sources)}*{end}", re.sub(r"\d+", "*", sources[0]))
        sources = next(([p] for p in patterns if names.matching(columns, p) == sources), sources)
    return keywords | ({"sources": [each.replace(",", "*") for each in sources]} if sources else {})


def warn_of_unused_flags(data: DataSettings, columns: set[str], notes: Notes) -> None:
    """`columns` are those of all the job's tables."""
    given = data.read.model_dump() | data.columns.model_dump()
    if data.columns.truth in columns:  # it also keeps that column from being a feature
        notes.used.add("truth")
    item = [part for name in as_fields(data.columns.item) for part in (name, *name.split(","))]
    if any("." in part or names.find(columns, [names.plain(part)]) for part in item):
        notes.used.add("item")
    for name, use in _USES.items():
        if given[name] not in (None, []) and name not in notes.used:
            notes.warn(f"{_flag(name)} has no effect here: it applies to {use}")
