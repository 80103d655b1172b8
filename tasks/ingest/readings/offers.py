"""Likely descriptions of a table, from plain statistics of its columns. They are only offered."""

from itertools import product

import pandas as pd

from crowdgain.tasks.ingest.readings import Fields, Keywords, Reading
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.tables import cells, names
from crowdgain.tasks.ingest.tables.column import Kappa

_MAX_ROWS, _MAX_KEYS = 30_000, 8


def for_table(layout: Layout, item: Fields, label: Fields) -> list[Keywords]:
    """As tick boxes, or as a long table with workers or without."""
    boxes = [c for c in layout.table.columns if layout[c].is_tick_box and c not in layout.worker]
    stems = pd.Series(boxes, boxes, "str").str.replace(r"[^_.: ]*$", "", regex=True)
    alike = list(stems.index[stems.isin(stems.mode()[:1])])
    for own in (alike, boxes) if layout.worker and not label and boxes[1:] else ():
        if cells.ticked_classes(layout.table.frame[own]).map(type).eq(str).mean() > 0.95:
            return [{"sources": own}]
    if layout.worker and not label and alike[1:]:
        return [{"sources": alike, "task": "multilabel"}]
    is_anonymous = item and label and layout.repeats(*item)
    return as_long(layout, label) or ([{"format": "anonymous"}] if is_anonymous else [])


def as_long(layout: Layout, label: Fields = ()) -> list[Keywords]:
    """An item and a worker who meets it once, with the fields whose values agree as votes do."""
    layout = layout.sample(_MAX_ROWS)
    keys = [(key,) for key in layout.keys if key not in label and layout.repeats(key) > 0.2]
    items = [layout.given.item] if layout.given.item else keys[:_MAX_KEYS]
    others = [key for key in keys[:_MAX_KEYS] if not layout[key[0]].is_text]
    found = []
    for item, worker in product(items, [layout.worker] if layout.worker else others):
        meet_once = layout.repeats(*item, *worker) < 0.02 < layout.repeats(*item)
        if meet_once and (layout.worker or layout[worker[0]].avoids_repeats(layout.codes(*item))):
            for field, agreement in agreeing_fields(layout, item, worker, label).items():
                found.append((agreement.kappa, Reading(item=item, worker=worker, label=(field,))))
    best = max(found, key=lambda each: each[0], default=(0, Reading()))[1]
    return [reading.keywords() for _, reading in found if reading.item == best.item]


def agreeing_fields(
    layout: Layout, item: Fields, taken: Fields, label: Fields = ()
) -> dict[str, Kappa]:
    """The `label`, or the fields whose values on an item agree as votes do, the best first."""
    items = layout.codes(*item)
    found = {}
    for field in label[:1] or [field for field in layout.fields if field not in (*item, *taken)]:
        column = layout[field]
        is_aside = names.is_remark(field) or names.why_no_feature(field) not in (None, "truth")
        if label or (column.is_label_like and not (is_aside or column.is_nested)):
            is_filled = ~cells.is_blank(column.cells)
            agreement = Kappa.of(items[is_filled], column.codes[is_filled])
            if label or (agreement.kappa > agreement.error and agreement.observed < 1):
                found[field] = agreement
    clear = [field for field in found if found[field].is_clear]
    return {field: found[field] for field in sorted(clear or found, key=lambda f: -found[f].kappa)}
