"""The reading that flags or the usual names make certain. Anything else is a `Question`."""

from dataclasses import replace

from crowdgain.tasks.ingest.readings import Fields, Reading, offers, wide
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.shapes import nested
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.tables import names, nesting
from crowdgain.tasks.ingest.tables.fields import ROW, TABLE, cells_of
from crowdgain.tasks.notes import quoted


def recognise(layout: Layout) -> Reading:
    format = layout.given.format
    if layout.table.matrix is not None:
        return Reading("wide")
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


def _long(layout: Layout) -> Reading:
    """A row a vote. Its worker is a column or its file, or with a flag nobody."""
    given, format = layout.given, layout.given.format
    label, sources = _vote(layout)
    worker = given.worker if format in ("anonymous", "by-file") else layout.worker
    item = given.item or _item(layout, worker or (TABLE,), label)
    if item and not worker and format != "anonymous":
        worker = layout.owners_of_files(item) or (("path.1",) if format == "by-file" else ())
    roles = {"label": label or sources, "item": item, "worker": worker or format}
    if missing := next((role for role, found in roles.items() if not found), None):
        doubt = f"no {missing} column is certain" if layout.table.has_header else "it has no header"
        raise layout.ask(doubt, *offers.for_table(layout, item, label))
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
    label = names.find([*columns, *layout.fields], [*names.LABEL, "labels"])
    soft = () if layout.context.kind.takes_sets else tuple(forecast_columns(columns))
    if soft and (not label or (len(soft) > 1 and "probability" not in columns)):
        return (label,) if label else (), soft
    if not (label or layout.worker) and len(layout.table.files) > 1:
        # In a file for each worker, the one column that can hold votes needs no name.
        others = [c for c in wide.may_hold_votes(layout) if layout[c].is_label_like]
        others = [c for c in others if layout.repeats(TABLE, c) and not layout[c].is_text]
        label = others[0] if len(others) == 1 else None
    return (label,) if label else (), ()


def _item(layout: Layout, voter: Fields, label: Fields) -> Fields:
    """The usual id, or else the one other id or text. Files may also match row by row."""
    usual = layout.usual_item
    if usual and (names.plain(usual) not in names.ROW_NUMBERS or layout.repeats(usual)):
        return (usual,)
    # A bare `id` that never repeats may number the votes, while `tweet_id` names the item.
    keys = [key for key in layout.keys if key not in (*voter, *label, usual)]
    keys = [key for key in keys if layout.repeats(key) >= 0.25 or not usual]
    ids = [key for key in keys if names.is_id(key) and layout.repeats(key)]
    texts = [key for key in keys if layout[key].is_text or not layout.table.has_header]
    if found := ids or texts:
        return tuple(found) if len(found) == 1 else ()
    are_alike = voter == (TABLE,) and len(layout.table) == layout[ROW].n_distinct * len(
        layout.table.files
    )
    return (usual,) if usual else (ROW,) if are_alike else ()


def _item_of_corpus(layout: Layout) -> Fields:
    """Such as `pairID`, which has another value on every row."""
    ids = [key for key in layout.keys if names.is_id(key) and not layout.repeats(key)]
    return (ids[0],) if ids and not layout.usual_item else layout.item_of_rows


def _nested(layout: Layout) -> Reading | None:
    """A field like `annotations` or `meta.nli_labels`, which holds all the votes of its row."""
    given = layout.given
    if given.sources or not layout.table.has_header or "item" in layout.missing:
        return None
    usual = [f for f in layout.fields if names.plain(f).endswith((*names.ANNOTATIONS, "label"))]
    usual += [f for f in layout.fields if _has_workers(layout, f) and f not in usual]
    named = nested.split_label(layout.table, given.label[0])[0] if given.label else ""
    fields = usual if cells_of(layout.table, named) is None else [named]
    fields = [f for f in fields if _holds_votes(layout, f) or (given.format and f == named)]
    # The tables that we and WRENCH write have their ids under a usual name, or none.
    if field := names.find(fields, names.ANNOTATIONS):
        item = layout.item_of_rows
    elif len(fields) == 1:
        field, item = fields[0], _item_of_corpus(layout)
    elif fields:
        raise layout.ask(
            f"{quoted(fields)} could each hold the votes", *({"label": f} for f in fields)
        )
    else:
        return None
    label = field
    if given.label and given.label[0] != field:  # it is a key of each annotation
        label += "." + given.label[0].removeprefix(f"{field}.")
    if layout.missing and not nesting.entries_of(layout[field].first):
        return None
    reading = layout.reading("nested", item=item, worker=_workers_beside(layout, field))
    first = layout[field].first
    entry = {} if isinstance(first, dict) else (nesting.entries_of(first) or [{}])[0]
    has_names = sum(isinstance(cell, str) for cell in entry.values()) > 1
    if has_names and not (reading.worker or given.format or _has_workers(layout, field)):
        raise layout.ask(
            f"cannot tell who gave which vote in {field!r}; if nobody, pass --format nested"
        )
    return replace(reading, label=(label,))


def _holds_votes(layout: Layout, field: str) -> bool:
    """Beside one worker a list is that worker's answer, unless classes recur in it."""
    column, has_workers = layout[field], bool(_workers_beside(layout, field))
    separator = nested.separator_of(column, has_workers and not layout.worker)
    if layout.worker and not layout.given.format:
        return separator not in (None, " ")
    return column.is_nested or bool(separator)


def _has_workers(layout: Layout, field: str) -> bool:
    entries = nesting.entries_of(layout[field].first)
    return bool(entries and names.find(map(str, entries[0]), nested.WORKER_KEYS))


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
    series = names.numbered([*given.worker, *given.label] or layout.table.columns)
    are_numbered_alike = len(series) == 2 and len({tuple(own) for own in series.values()}) == 1
    if len(given.worker) == len(given.label) > 1 and (given.format or are_numbered_alike):
        return layout.reading("pairs", item=layout.item_of_rows, worker=(), label=())
    workers = series.get(names.find(series, names.WORKER) or "", {})
    labels = series.get(names.find(series, names.LABEL) or "", {})
    if len(workers) < 2 or workers.keys() != labels.keys() or layout.worker or given.sources:
        return None
    # Workers' names never come twice on a row, as their votes would.
    cells = layout.table.frame[list(workers.values())].iloc[:2000].astype("str").replace("", None)
    if cells.nunique(axis=1).sum() <= 0.9 * cells.count().sum():
        return None
    worker, label = list(workers.values()), [labels[number] for number in workers]
    return layout.reading("pairs", item=layout.item_of_rows, worker=worker, label=label)
