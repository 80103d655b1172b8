"""A run stores its readings, so that a new batch cannot change a guess."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.readings import Reading, with_keywords
from crowdgain.tasks.ingest.readings.job import Job
from crowdgain.tasks.ingest.readings.layout import Layout, Proposal
from crowdgain.tasks.ingest.readings.proposals import proposers
from crowdgain.tasks.ingest.readings.proposals.pairs import with_new_pairs
from crowdgain.tasks.ingest.shapes.nested import split_label
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.records import records_of_all
from crowdgain.tasks.ingest.votes import VoteTable

_TELLING = [*names.ITEM, *names.WORKER, *names.LABEL, *names.ANNOTATIONS, "probability"]


def to_store(found: Sequence[VoteTable]) -> list[dict[str, Any]]:
    """Each distinct reading as its keywords, with all the `columns` that its files had."""
    columns: dict[Reading, dict[str, None]] = {}
    for each in found:
        columns.setdefault(each.reading, {}).update(dict.fromkeys(each.columns))
    return [reading.keywords() | {"columns": list(own)} for reading, own in columns.items()]


def names_workers(readings: Sequence[dict[str, Any]]) -> bool:
    """False if all the votes were anonymous, so that their workers are only numbers of ours."""
    return not readings or any(
        each.get("format") not in ("anonymous", "counts") for each in readings
    )


def recalled(tables: Sequence[Table], job: Job) -> Proposal | None:
    """The stored reading that fits the tables. Of several, the one whose files were most alike."""
    columns = set(tables[0].columns)
    closest = sorted(job.data.readings, key=lambda stored: len(columns ^ set(stored["columns"])))
    return next(filter(None, (_fitted(stored, tables, job) for stored in closest)), None)


def _fitted(stored: dict[str, Any], tables: Sequence[Table], job: Job) -> Proposal | None:
    reading = Reading.of(stored)
    if reading.records is not None:
        tables = records_of_all(tables, reading.records)
    if not tables or tables[0].matrix is not None:
        return None
    known = set(stored["columns"])
    new = {column for table in tables for column in table.columns} - known
    if reading.format in PLATFORMS:
        is_alike = PLATFORMS[reading.format].matches(tables[0])
    else:
        is_alike = not names.find(new, _TELLING) and not (new and platform_of(tables[0]))
    if not is_alike:
        return None
    unused = [column for column in known if column not in reading.sources]
    job = replace(job, data=with_keywords(job.data, {"ignore": unused, "sources": []}))
    layout = Layout(tables, replace(reading, sources=(), abstain=None), job)
    missing = set(layout.missing)
    lists = split_label(layout.table, reading.label[0])[0] if reading.format == "nested" else None
    if lists and lists in layout.fields:
        missing -= {"label", "worker"}  # they may be keys inside
    if missing:
        return None
    reading = replace(layout.given, sources=reading.sources, abstain=reading.abstain)
    if reading.format == "pairs":
        reading = with_new_pairs(reading, sorted(new))
    if not reading.sources:
        return Proposal(layout, reading)
    # A new column is a new worker, item or class, if it is like the others.
    sources = {source for source in reading.sources if source in layout.table.frame}
    if new:
        guesses = [each for proposer in proposers(layout) for each in proposer.likely(layout)]
        sources |= {source for each in guesses[:1] for source in each.reading.sources} & new
    classes = set(job.data.classes) if reading.format == "wide" else set()
    for column in new.intersection(layout.table.columns):
        is_of_classes = layout[column].counts and set(layout[column].counts) <= classes
        if is_of_classes and not layout.is_about_item(column):
            sources.add(column)
    ordered = tuple(column for column in layout.table.columns if column in sources)
    return Proposal(layout, replace(reading, sources=ordered)) if ordered else None
