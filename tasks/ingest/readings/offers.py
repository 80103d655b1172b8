"""Likely descriptions of a table, from plain statistics of its columns. They are only offered."""

import re
from collections.abc import Collection, Iterator
from itertools import combinations, permutations

import pandas as pd

from crowdgain.tasks.ingest.database import quoted_name, quoted_text
from crowdgain.tasks.ingest.readings import Fields, Keywords, Reading
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.tables import cells, names, nesting, records
from crowdgain.tasks.ingest.tables.column import Agreement, columns_of

_MAX_ROWS, _MAX_KEYS = 30_000, 8
_QUESTION = re.compile(r"criteri|aspect|dimension|attribute|metric|^question(_name|_type)?$")


def keys(layout: Layout) -> list[str]:
    """The fields that could name an item or a worker. Of those that group alike, the first."""
    by_grouping: dict[bytes, str] = {}
    for field in sorted(layout.fields[:50], key=lambda field: not names.is_id(field)):
        column = layout[field]
        is_aside = names.is_remark(field) or names.why_no_feature(field) == "truth"
        is_odd = column.is_nested or column.has_blanks or column.is_measurement
        if not (is_aside or is_odd or column.is_like("time")) and column.n_distinct > 1:
            by_grouping.setdefault(column.codes.tobytes(), field)
    return list(by_grouping.values())


def for_table(layout: Layout, item: Fields, label: Fields) -> list[Keywords]:
    """As tick boxes or a long table, or else as anonymous votes or records deeper down."""
    layout = layout.head(_MAX_ROWS)
    boxes = [c for c in layout.table.columns if layout[c].is_tick_box and c not in layout.worker]
    stems = pd.Series(boxes, boxes, "str").str.replace(r"[^_.: ]*$", "", regex=True)
    alike = list(stems.index[stems.isin(stems.mode()[:1])])
    found = as_long(layout, label)
    if layout.worker and not label:
        if one_hot := [own for own in (alike, boxes) if own[1:] and _is_one_hot(layout, own)]:
            return [{"sources": one_hot[0]}]
        if alike[1:]:
            as_binary = [] if layout.context.kind.takes_sets else found[:1]
            return [*as_binary, {"sources": alike, "task": "multilabel"}]
    if not found and item and label and layout.repeats(*item):
        return [{"format": "anonymous"}]
    if found or layout.worker:
        return found
    paths = records.record_paths(layout.table)
    lists = [f for f in layout.fields if layout[f].is_nested and "label" in names.plain(f)]
    inside = in_annotations(layout, paths[0]) if paths else [{"label": field} for field in lists]
    return [{"records": path} for path in paths] + inside


def _is_one_hot(layout: Layout, boxes: list[str]) -> bool:
    return bool(cells.ticked_classes(layout.table.frame[boxes]).map(type).eq(str).mean() > 0.95)


def as_pairs(layout: Layout, groups: list[list[str]]) -> list[Keywords]:
    """One group of columns may name the workers of another."""
    return [
        {"format": "pairs", "worker": workers, "label": labels}
        for workers, labels in permutations(groups, 2)
        if len(workers) == len(labels) and layout.are_names(workers) > layout.are_names(labels)
    ]


def as_long(layout: Layout, label: Fields = ()) -> list[Keywords]:
    """The item and the worker that meet once, and on which the votes agree the most."""
    layout = layout.head(_MAX_ROWS)
    tried = ((agreeing_fields(layout, i, label, w), i, w) for i, w in _voters(layout, label))
    if not (found := [each for each in tried if each[0]]):
        return []
    labels, item, worker = max(found, key=lambda each: max(a.kappa for a in each[0].values()))
    # A field that seems to be a part of the item may name the question, whose rows to keep.
    for field in (field for field in item if item[1:] and _QUESTION.search(names.plain(field))):
        others = tuple(other for other in item if other != field)
        rest = Reading(item=others, worker=worker, label=tuple(labels)[:1])
        where = f"FROM source WHERE {quoted_name(field)} = "
        return [rest.keywords() | {"query": where + quoted_text(v)} for v in layout[field].counts]
    return [Reading(item=item, worker=worker, label=(field,)).keywords() for field in labels]


def _voters(layout: Layout, taken: Fields) -> Iterator[tuple[Fields, Fields]]:
    """The pairs of an item, in as few fields as will do, and a worker who meets it once."""
    recurring = [key for key in keys(layout) if key not in taken and layout.repeats(key) > 0.2]
    fields = recurring[:_MAX_KEYS]
    named = [layout.worker] if layout.worker and layout[layout.worker[0]].n_distinct > 1 else []
    workers = named or [(field,) for field in fields if not layout[field].is_text]
    has_files = len(layout.table.files) > 1 and not layout.given.worker
    for worker in [*workers, ("path.1",)] if has_files else workers:
        others = [field for field in fields if field not in (*worker, *layout.given.item)]
        for size in range(3):
            items = [(*layout.given.item, *more) for more in combinations(others, size)]
            items = [item for item in items if item and layout.repeats(*item, *worker) < 0.02]
            for item in (item for item in items if layout.repeats(*item) > 0.2):
                if worker in named or layout[worker[0]].avoids_repeats(layout.codes(*item)):
                    yield item, worker
            if items:
                break


def agreeing_fields(
    layout: Layout, item: Fields, label: Fields, taken: Collection[str]
) -> dict[str, Agreement]:
    """The `label`, or else the fields whose values on an item agree as votes do, the best first."""
    items = layout.codes(*item)
    found = {}
    for field in label[:1] or [field for field in layout.fields if field not in (*item, *taken)]:
        column = layout[field]
        is_aside = names.is_remark(field) or names.why_no_feature(field) not in (None, "truth")
        if label or (column.is_label_like and not (is_aside or column.is_nested)):
            is_filled = ~cells.is_blank(column.cells)
            agreement = Agreement.of(items[is_filled], column.codes[is_filled])
            names_a_side = len(column.counts.keys() & set(layout.fields)) > 1
            is_like_votes = agreement.kappa > agreement.error and agreement.observed < 1
            if label or names_a_side or is_like_votes:
                found[field] = agreement
    clear = [field for field in found if found[field].is_clear]
    return {field: found[field] for field in sorted(clear or found, key=lambda f: -found[f].kappa)}


def in_annotations(layout: Layout, field: str) -> list[Keywords]:
    """For a list of objects: its records, if a key names the workers, or else each key's votes."""
    entries = layout[field].cells.iloc[:200].map(nesting.entries_of).explode().dropna()
    columns = columns_of(pd.DataFrame(list(entries), dtype=object).rename(columns=str))
    has_workers = any(column.avoids_repeats(pd.factorize(entries.index)[0]) for column in columns)
    if has_workers and not isinstance(layout[field].first, dict):
        return [{"records": field}]
    return [{"label": f"{field}.{c.name}"} for c in columns if not names.is_remark(c.name)]


def other_ids(layout: Layout, item: Fields) -> list[Keywords]:
    """For a table with a row an item: a second id that tells its rows apart."""
    ids = [key for key in keys(layout) if names.is_id(key) and key not in item]
    return [{"item": [*item, key]} for key in ids if not layout.repeats(*item, key)][:1]
