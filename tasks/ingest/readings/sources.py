"""Sort the files of votes into runs that are alike, and settle the reading of each."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from crowdgain.tasks.config import TASKS
from crowdgain.tasks.expert.returned.own_outputs import refuse_as_votes
from crowdgain.tasks.ingest import tables
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms import PLATFORMS, platform_of
from crowdgain.tasks.ingest.platforms.export import Export, unpack
from crowdgain.tasks.ingest.readings import ROLES, Keywords, Reading, identity, wide
from crowdgain.tasks.ingest.readings.checks import Checks
from crowdgain.tasks.ingest.readings.layout import Layout, Question
from crowdgain.tasks.ingest.readings.platform import recognise_export
from crowdgain.tasks.ingest.readings.recognise import recognise
from crowdgain.tasks.ingest.shapes import carry_out, nested
from crowdgain.tasks.ingest.shapes.ballots import VoteTable
from crowdgain.tasks.ingest.tables import Part, Table, fields, names, records, stack
from crowdgain.tasks.kinds import kind_named
from crowdgain.tasks.notes import Notes, quoted

_MIN_HEAD_ROWS = 200
_CHECKED_ITEMS, _CHECKED_CELLS = 2000, 2**18
_TELLING = [*names.ITEM, *names.WORKER, *names.LABEL, *names.ANNOTATIONS, "probability"]


class Source(NamedTuple):
    """Files that are read in one way."""

    parts: Sequence[Part]  # with any records and any platform's answers unpacked
    export: Export | None
    columns: list[str]  # all those of the files
    sample: VoteTable  # all the rows of some items
    reading: Reading

    def __str__(self) -> str:
        platform = f"{self.export.platform.title}, " if self.export else ""
        return f"{self.sample.rest.name}: {platform}{self.reading}"


def open_sources(parts: Sequence[Part], context: Context) -> list[Source]:
    """It raises a `Question` if a reading is in doubt. The heads are all of a small job."""
    given = Reading.given_in(context.data)
    sizes = (tables.BATCH_CELLS // (len(parts) * max(4, len(part.columns))) for part in parts)
    heads = [next(p.batches(max(n, _MIN_HEAD_ROWS))) for p, n in zip(parts, sizes, strict=True)]
    for head in heads:
        refuse_as_votes(head, context.data.columns)
        if not (given.label or given.sources or given.format or context.data.classes):
            _ask_if_of_another_kind(head.where(slice(_MIN_HEAD_ROWS)))
    runs = groupby(zip(parts, heads, strict=True), lambda pair: _signature(pair[1], given))
    groups = [(has, list(run)) for (has, _), run in runs]
    sources = []
    for has, run in groups:
        own_parts, own_heads = zip(*run, strict=True)
        # A field that only other files have is not asked of these.
        elsewhere = {role for roles, _ in groups for role in roles} - has
        if "item" not in has and "item" in own_heads[0].frame and not given.records:
            elsewhere.add("item")  # as in the tables that crowdgain writes
        sources.append(_open_source(own_parts, own_heads, given.without(elsewhere), context))
    samples = [source.sample for source in sources]
    identity.check_between_files(samples, bool(given.item or given.format), context.notes)
    return sources


def _ask_if_of_another_kind(head: Table) -> None:
    for task in TASKS:
        if layout := kind_named(task).own_layout(head):
            doubt = f"{head.name}: these look like {layout}, and not like classes"
            advice = "if they are classes, name their column with --label-column"
            raise Question(f"{doubt} ({advice})", [{"task": task}])


def to_store(sources: Sequence[Source]) -> list[Keywords]:
    """Each distinct reading as its keywords, with all the `columns` that its files had."""
    columns: dict[Reading, dict[str, None]] = {}
    for source in sources:
        columns.setdefault(source.reading, {}).update(dict.fromkeys(source.columns))
    return [reading.keywords() | {"columns": list(own)} for reading, own in columns.items()]


def _signature(head: Table, given: Reading) -> tuple[set[str], object]:
    """Files are alike if this is the same. It starts with the named roles that the file has."""
    few, platform = head.where(slice(_MIN_HEAD_ROWS)), platform_of(head)
    few = few.with_frame(few.frame.rename(columns=names.without_prefix if platform else str))
    named = {role: map(names.without_prefix, getattr(given, role)) for role in ROLES}
    has = {role for role in ROLES if fields.find_fields(few, named[role])}
    if given.records and records.records_at(few, given.records, Notes()):
        has.add("records")
    usual = [names.ITEM] if platform else [names.ITEM, names.WORKER, names.LABEL]
    columns = [str(names.find(few.columns, own)).casefold() for own in usual]
    return has, (platform, columns, head.has_header or head.columns, id(head.matrix))


def _open_source(
    parts: Sequence[Part], heads: Sequence[Table], given: Reading, context: Context
) -> Source:
    """With the stored reading that fits, or else with the one that is certain."""
    head, platform, columns = heads[0], platform_of(heads[0]), set(heads[0].columns)
    for stored in sorted(context.data.readings, key=lambda each: len(columns ^ {*each["columns"]})):
        earlier, own = Reading.of(stored), context.quiet()
        is_platform = earlier.format in PLATFORMS or (platform and columns - {*stored["columns"]})
        has_records = not earlier.records or records.records_at(head, earlier.records, Notes())
        if has_records and (earlier.format == platform or not is_platform):
            flat, layout = _lay_out(parts, heads, replace(earlier, sources=()), own)
            if reading := _recall(earlier, stored["columns"], layout):
                context.notes.add(own.notes)
                return _check(flat, layout, reading, reading, context)
    if context.data.readings:
        context.notes.say(f"{head.name}: it is unlike the earlier files, and is read anew")
    if given.format in PLATFORMS and not PLATFORMS[given.format].matches(head):
        title = PLATFORMS[given.format].title
        raise head.error(f"--format says {title}, but the columns are {quoted(head.columns, 20)}")
    given = replace(given, format=given.format or (None if given.records else platform))
    flat, layout = _lay_out(parts, heads, given, context)
    reading = recognise_export(layout, layout.export) if layout.export else recognise(layout)
    return _check(flat, layout, reading, layout.given, context)


def _lay_out(
    parts: Sequence[Part], heads: Sequence[Table], given: Reading, context: Context
) -> tuple[Sequence[Part], Layout]:
    """Records and a platform's answers are unpacked once, in memory."""
    notes, head = context.notes, heads[0]
    if path := given.records:
        notes.used.add("records")
        found = (records.records_at(part.load(notes=notes), path, notes) for part in parts)
        if not (parts := (heads := list(filter(None, found)))):
            raise head.error(f"no records at {path!r}; its fields are {quoted(head.columns, 20)}")
    if given.format not in PLATFORMS:
        return parts, Layout(stack(heads), given, context, None)
    table, export = unpack([p.load(notes=notes) for p in parts], PLATFORMS[given.format], context)
    return [table], Layout(table, given, context, export)


def _recall(stored: Reading, known: Sequence[str], layout: Layout) -> Reading | None:
    """The stored reading, if it fits. The layout was given all of it but its sources."""
    table, missing = layout.table, set(layout.missing)
    new = list(table.frame.columns.difference([*known, fields.ROW], sort=False))
    if stored.format == "nested" and nested.split_label(table, stored.label[0])[0] in layout.fields:
        missing -= {"label", "worker"}  # they may be keys inside
    has_more = (names.find(new, _TELLING) and not layout.export) or (
        new and stored.format == "pairs"
    )
    if missing or has_more or table.matrix is not None:
        return None
    if not stored.sources:
        return layout.given
    # A new column is a new worker, item or class, if it has the labels of the others.
    sources = set(stored.sources) & set(table.columns)
    labels = set(map(wide.loosely, layout.context.data.classes))
    labels = labels.union(*wide.labels_of(layout, sources if new else ()).values())
    for name, own in wide.labels_of(layout, set(new) & set(wide.may_hold_votes(layout))).items():
        if wide.shares_labels(own, labels) or (names.is_source(name) and len(own) < 2):
            sources.add(name)
    ordered = tuple(column for column in table.columns if column in sources)
    return replace(layout.given, sources=ordered) if ordered else None


def _check(
    parts: Sequence[Part], layout: Layout, reading: Reading, named: Reading, context: Context
) -> Source:
    n_rows = max(_MIN_HEAD_ROWS, _CHECKED_CELLS // max(8, len(layout.table.columns)))
    is_table = layout.table.matrix is None
    few = layout.sample(min(n_rows, _CHECKED_ITEMS), reading.item) if is_table else layout
    found = carry_out(few.table, reading, context.quiet(), layout.export)
    if is_table and not context.data.read.format:
        checks = Checks(few, found, named)
        checks.run()
        is_by_file = not few.export and any(map(fields.is_of_file, reading.worker))
        if is_by_file and checks.agreement.is_clear:
            # Files that agree are about the same items, so a text that differs is an answer.
            found = replace(found, content=found.rest.frame[[]])
    context.notes.used.update(r for r in ROLES if getattr(reading, r) and getattr(named, r))
    return Source(parts, layout.export, layout.table.columns, found, reading)
