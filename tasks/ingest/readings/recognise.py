"""The reading that flags or the usual names make certain. Anything else is a `Question`."""

from dataclasses import replace

import numpy as np

from crowdgain.tasks.ingest.readings import Fields, Reading, offers, wide
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.shapes import nested
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.tables import names, nesting
from crowdgain.tasks.ingest.tables.fields import ROW, TABLE
from crowdgain.tasks.ingest.tables.records import RECORD, record_paths
from crowdgain.tasks.notes import quoted


def recognise(layout: Layout) -> Reading:
    format = layout.given.format
    if layout.table.matrix is not None:
        return Reading("wide")
    if layout.table.document and not (layout.given.fields or layout.given.records or format):
        _ask_which_list(layout)
    if format in (None, "nested") and (reading := _nested(layout)):
        return reading
    layout.refuse_missing_fields()
    if format == "counts":
        return _counts(layout)
    for name, shape in (("pairs", _pairs), ("by-worker", wide.by_worker), ("wide", wide.wide)):
        if format in (None, name) and (reading := shape(layout)):
            return reading
    if format not in (None, "long", "by-file", "anonymous"):
        raise layout.ask(f"no columns hold votes as --format {format} has them")
    return _long(layout)


def _ask_which_list(layout: Layout) -> None:
    """A file that is one object may hold several tables."""
    paths = [path for path in record_paths(layout.table) if "." not in path]
    if len(layout.table) == 1 and len(paths) > 1:
        raise layout.ask(f"it has the lists {quoted(paths)}", [{"records": p} for p in paths])


def _long(layout: Layout) -> Reading:
    """A row a vote. Its worker is a column or its file, or with a flag nobody."""
    given, format = layout.given, layout.given.format
    label, sources = _vote(layout)
    worker = given.worker if format in ("anonymous", "by-file") else layout.worker
    is_by_file = len(layout.table.files) > 1 and not set(worker) & set(layout.outer_fields)
    item = given.item or _item(layout, (TABLE,) if is_by_file else worker, label)
    if item and not worker and format != "anonymous":
        worker = layout.owners_of_files(item) or (("path.1",) if format == "by-file" else ())
    roles = {"label": label or sources, "item": item, "worker": worker or format}
    if missing := next((role for role, found in roles.items() if not found), None):
        doubt = f"no {missing} column is certain" if layout.table.has_header else "it has no header"
        raise layout.ask(doubt, offers.for_table(layout, item, label))
    # `read_votes` gives a forecast as a row a class, with its `probability`.
    if "probability" in layout.table.frame and worker and layout.repeats(*item, *worker):
        sources = sources or ("probability",)
    format = "long" if worker else "anonymous"
    return layout.reading(format, item=item, worker=worker, label=label, sources=sources)


def _vote(layout: Layout) -> tuple[Fields, Fields]:
    """The label's column; and the sources, which are tick boxes or probabilities."""
    given, columns = layout.given, layout.table.columns
    if given.label or given.sources:
        return given.label, given.sources
    label = names.find(layout.outer_fields, [*names.LABEL, "labels"])
    soft = () if layout.context.kind.takes_sets else tuple(forecast_columns(columns))
    if soft and (not label or (len(soft) > 1 and "probability" not in columns)):
        return (label,) if label else (), soft
    if not (label or layout.worker) and len(layout.table.files) > 1:
        # In a file for each worker, the one column that can hold votes needs no name.
        others = [c for c in columns if layout[c].is_label_like and not layout.has_no_votes(c)]
        others = [c for c in others if layout.repeats(TABLE, c) and not layout[c].is_text]
        label = others[0] if len(others) == 1 else None
    return (label,) if label else (), ()


def _item(layout: Layout, voter: Fields, label: Fields) -> Fields:
    """The usual id, or else the one other id or text. Files may also match row by row."""
    usual = layout.usual_item
    is_index = usual and voter == (TABLE,) and names.plain(usual) in names.ROW_NUMBERS[1:]
    if usual and not (layout.numbers_rows or is_index):
        return (usual,)
    # A bare `id` that never repeats numbers the votes, and `tweet_id` or the text names the item.
    keys = [key for key in offers.keys(layout) if key not in (*voter, *label, usual, RECORD)]
    keys = [key for key in keys if layout.repeats(key) >= 0.25 or not usual]
    ids = [key for key in keys if names.is_id(key) and layout.repeats(key)]
    ids = ids or [key for key in keys if names.find([key], names.ITEM_IF_NOTHING_ELSE)]
    texts = [key for key in keys if layout[key].is_text or not layout.table.has_header]
    if found := ids or [key for key in texts if not voter or layout.repeats(key, *voter) < 0.1]:
        return tuple(found) if len(found) == 1 else ()
    if voter == (TABLE,) and not texts and np.ptp(np.bincount(layout.table.file_numbers())) == 0:
        return (usual or ROW,)
    return (usual,) if usual and names.plain(usual) == "id" else ()


def _item_of_corpus(layout: Layout) -> Fields:
    """Such as `pairID`, which has another value on every row."""
    ids = [key for key in offers.keys(layout) if names.is_id(key) and not layout.repeats(key)]
    return (ids[0],) if ids and not layout.usual_item else layout.item_of_rows


def _nested(layout: Layout) -> Reading | None:
    """A field that holds all the votes of its row."""
    given = layout.given
    if given.sources or not layout.table.has_header or "item" in layout.missing:
        return None
    fields = _lists_of_votes(layout)
    if layout.worker and not given.format:
        # Beside one worker a list is that worker's answer, unless it is of annotations.
        is_answer = given.worker or names.find(layout.table.columns, names.LABEL)
        is_joined = given.worker and "," in str(layout[layout.worker[0]].first)
        fields = [f for f in fields if is_joined or (_has_workers(layout, f) and not is_answer)]
    if len(fields) > 1:
        doubt = f"{quoted(fields)} could each hold the votes"
        raise layout.ask(doubt, [{"label": field} for field in fields])
    if not fields:
        return None
    label = field = fields[0]
    if given.label and given.label[0] != field:  # it is a key of each annotation
        label += "." + given.label[0].removeprefix(f"{field}.")
    worker = given.worker or _workers_beside(layout, field)
    entry = _first_annotation(layout, field)
    has_label = label != field or names.find(entry, nested.LABEL_KEYS)
    if entry and not (has_label and (worker or given.label or _has_workers(layout, field))):
        doubt = f"cannot tell who gave which vote in {field!r}, whose keys are {quoted(entry)}"
        raise layout.ask(doubt, offers.in_annotations(layout, field))
    if layout.missing and not entry:
        return None
    # The tables that we and WRENCH write have their ids under a usual name, or none.
    is_usual = names.find([field], names.ANNOTATIONS)
    item = layout.item_of_rows if is_usual else _item_of_corpus(layout)
    return replace(layout.reading("nested", item=item, worker=worker), label=(label,))


def _lists_of_votes(layout: Layout) -> list[str]:
    """By a flag or a usual name, or else any field like `meta.nli_labels`."""

    def holds_list(field: str) -> bool:
        is_joined = nested.separator_of(layout[field], bool(_workers_beside(layout, field)))
        return layout[field].is_nested or bool(is_joined)

    if layout.given.label:
        field = nested.split_label(layout.table, layout.given.label[0])[0]
        if field in layout.fields or "label" not in layout.missing:
            return [field] if layout.given.format or holds_list(field) else []
    for name in (*names.ANNOTATIONS, "label"):
        column = names.find(layout.table.columns, [name])
        if column and (layout[column].is_nested if name == "label" else holds_list(column)):
            return [column]
    named = [f for f in layout.fields if names.plain(f).endswith(tuple(names.ANNOTATIONS))]
    return list(filter(holds_list, named)) or [f for f in layout.fields if _has_workers(layout, f)]


def _has_workers(layout: Layout, field: str) -> bool:
    """Whether it has annotations that say who gave them."""
    keys = nested.LABEL_KEYS if nested.is_by_worker(layout[field].first) else nested.WORKER_KEYS
    return names.find(_first_annotation(layout, field), keys) is not None


def _first_annotation(layout: Layout, field: str) -> list[str]:
    """Its keys, if it is an object."""
    cell = layout[field].first
    entries = nesting.entries_of(list(cell.values()) if nested.is_by_worker(cell) else cell)
    return list(map(str, entries[0])) if entries else []


def _workers_beside(layout: Layout, field: str) -> Fields:
    """A list of them among the columns, or in the same object as the field."""
    parent = "" if field in layout.table.frame else f"{field.rpartition('.')[0]}."
    others = {each.removeprefix(parent): each for each in layout.fields if each != field}
    lists = [name for name in others if layout[others[name]].is_nested]
    found = names.find(others, names.ANNOTATORS) or names.find(lists, names.WORKER)
    return (others[found],) if found and not isinstance(layout[field].first, dict) else ()


def _counts(layout: Layout) -> Reading:
    """The number of votes for each class, in an object or in all the columns of whole numbers."""
    item = layout.given.item or _item_of_corpus(layout)
    objects = [field for field in layout.fields if isinstance(layout[field].first, dict)]
    if layout.given.label or (objects and not layout.given.sources):
        return layout.reading("counts", item=item, label=objects[:1])
    others = [c for c in layout.table.columns if not (names.is_total(c) or names.why_no_feature(c))]
    numbers = [c for c in others if c not in item and all(map(str.isdigit, layout[c].counts))]
    return layout.reading("counts", item=item, sources=numbers)


def _pairs(layout: Layout) -> Reading | None:
    """A pair of columns for each vote, such as `worker_1` and `label_1`."""
    given = layout.given
    if len(given.worker) == len(given.label) > 1:
        series = [*names.numbered(given.worker).values(), *names.numbered(given.label).values()]
        if given.format or (len(series) == 2 and series[0].keys() == series[1].keys()):
            return layout.reading("pairs", item=layout.item_of_rows, worker=(), label=())
    if not given.format and (layout.worker or given.label or given.sources):
        return None
    series_by_stem = names.numbered(layout.table.columns)
    worker = names.find(series_by_stem, [*names.WORKER, "turk_id"])
    label = names.find(series_by_stem, [*names.LABEL, "score", "grade"])
    if not (worker and label):
        return None
    workers, labels = series_by_stem[worker], series_by_stem[label]
    reading = layout.reading("pairs", item=layout.item_of_rows).with_pairs(workers, labels)
    return reading if layout.are_names(list(workers.values())) and len(reading.worker) > 1 else None
