"""Recognise a table with a column for each worker, or with a column for each item."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from crowdgain.tasks.ingest.readings import Reading, offers
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import MISSING_WORDS, plain_width
from crowdgain.tasks.ingest.tables.fields import ROW
from crowdgain.tasks.ingest.votes.free_text import bare
from crowdgain.tasks.notes import quoted

_TWO_PARTS = r"^(.+?)[_. -]?(\[.+\]|(?<=[_. -])[^_. -]+)$"


def wide(layout: Layout) -> Reading | None:
    given, item = layout.given, layout.item_of_rows
    is_long = given.worker or given.label or set(layout.worker) - set(given.sources)
    if is_long and not given.format:
        return None
    if given.sources or not layout.table.has_header:
        others = [column for column in layout.table.columns if column not in item]
        is_certain = given.sources or given.format or _is_matrix(layout, others)
        return layout.reading("wide", item=item, sources=others) if is_certain else None
    sources = _workers_columns(layout, [c for c in may_hold_votes(layout) if c not in item])
    if sum(bool(layout[source].counts) for source in sources) < (1 if given.format else 2):
        return None
    _ask_if_several_questions(layout, sources)
    return layout.reading("wide", item=item, sources=sources)


def by_worker(layout: Layout) -> Reading | None:
    """A survey. Unless a flag or a platform says so, names must show its respondents."""
    given, export, columns = layout.given, layout.export, layout.table.columns
    worker = given.worker or (export.workers if export else layout.worker or _respondent(layout))
    if not given.format:
        item = layout.usual_item
        if given.item or given.label or names.find(columns, names.LABEL) or not worker:
            return None
        has_items = item and (names.plain(item) not in names.ROW_NUMBERS or layout.repeats(item))
        has_a_row_each = layout.worker and not (given.sources or layout.repeats(*worker))
        are_items = names.are_mostly(names.is_item_like, given.sources or columns)
        if has_items or not (has_a_row_each or are_items):
            return None
    items = given.sources or [c for c in columns if c not in worker]
    if layout.table.has_header and not given.sources:
        items = _items_columns(layout, [c for c in items if not export or c in export.questions])
    reading = layout.reading(given.format or "by-worker", worker=worker or [ROW], sources=items)
    return reading if len(items) > (not given.format) else None


def _respondent(layout: Layout) -> list[str]:
    """A column that is named for them or has their addresses, or else a first column of ids."""
    columns = [layout[name] for name in layout.table.columns[:20]]
    people = [c for c in columns if names.find([c.name], names.RESPONDENT) or c.is_like("email")]
    has_ids = set(columns[0].counts).isdisjoint(columns[-1].counts) and columns[0].is_key
    return [c.name for c in people[:1] or (columns[:1] if has_ids and layout.given.format else [])]


def _items_columns(layout: Layout, columns: Sequence[str]) -> list[str]:
    """The items share their labels. The other columns ask about the worker."""
    columns = [c for c in columns if not layout.context.is_claimed(c)]
    columns = [c for c in columns if layout.export or names.why_no_feature(c) in (None, "id")]
    items, *others = families(labels_of(layout, columns)) or [[]]
    if others and len(items) > 1 and 2 * len(others[0]) > len(items):
        doubt = f"{quoted(items, 2)} and {quoted(others[0], 2)} answer several questions"
        raise layout.ask(f"{doubt}; choose one with a pattern, as in --sources '*_tone'")
    _ask_if_several_questions(layout, items)
    if len(items) > 1 and (left := [column for family in others for column in family]):
        layout.context.notes.warn(
            f"{layout.table.name}: {quoted(left)} have other answers than the rest, and are not "
            "read as items; if they are items, list all the items with --sources"
        )
    return items


def may_hold_votes(layout: Layout) -> list[str]:
    """All the columns, unless a flag or their name says otherwise."""
    columns = [c for c in layout.table.columns if not layout.context.is_claimed(c)]
    of_workers = set(filter(names.is_someones_label, columns))  # one alone may be the truth
    return [
        c for c in columns if names.may_be_source(c) or (c in of_workers and len(of_workers) > 1)
    ]


def loosely(answer: str) -> str:
    """`Not-spam.` shows the same class as `not spam` does."""
    label = plain_width(answer if answer.isalnum() else bare(answer)).strip().casefold()
    is_word = any(map(str.isalpha, label)) and label not in MISSING_WORDS
    return re.sub(r"[\W_]", "", label) if is_word else label


def labels_of(layout: Layout, columns: Iterable[str]) -> dict[str, Counter[str]]:
    """Of those that may hold votes."""
    takes_sets = layout.context.kind.takes_sets
    labels: dict[str, Counter[str]] = {}
    for column in map(layout.__getitem__, columns):
        if column.is_measurement or (column.is_nested and not takes_sets):
            continue
        own = labels[column.name] = Counter()
        for text, count in column.counts.most_common(500):
            # Whole sets may well never recur.
            for part in re.findall(r"[^|;,#\[\]{}'\"]+", text) if takes_sets else [text]:
                own[loosely(part)] += count
        for silent in {"", "-1", *(MISSING_WORDS if len(own) > 2 else ())}:
            del own[silent]
    return labels


def shares_labels(own: Counter[str], shared: set[str]) -> bool:
    strange = [count for label, count in own.items() if label not in shared]
    return len(strange) < len(own) and (sum(strange) <= 0.4 * own.total() or len(strange) == 1)


def families(labels: dict[str, Counter[str]]) -> list[list[str]]:
    """The columns in groups that draw on the same labels, the largest group first."""
    n_columns = Counter(label for own in labels.values() for label in own)
    shared = {label for label, count in n_columns.items() if count > 1}
    groups = DisjointSet(name for name in labels if labels[name])
    first_with: dict[str, str] = {}
    for name in list(groups):
        marks = list(labels[name]) if shares_labels(labels[name], shared) else []
        if len(labels[name]) == 1:  # it may be one of a numbered series, on which all agreed
            marks.append(re.sub(r"\d+", "\0", name))
        for mark in marks:
            groups.merge(name, first_with.setdefault(mark, name))
    return sorted(
        ([c for c in labels if c in own] for own in groups.subsets()), key=lambda g: -len(g)
    )


def _workers_columns(layout: Layout, columns: Sequence[str]) -> list[str]:
    """Those that share their labels, and any rules or idle workers. Two groups are a question."""
    labels = labels_of(layout, columns)
    sparse = {name for name in labels if layout[name].has_blanks or "-1" in layout[name].counts}
    named = set(filter(names.is_source, labels))
    groups = [group for group in families(labels) if len(group) > 1]
    chosen = {name for group in groups for name in group if not layout[name].is_text}
    chosen |= {n for n in labels if n in sparse and (n in named or len(labels[n]) <= 1)}
    classes = {*map(loosely, layout.context.data.classes), "none"}
    chosen |= {n for n in labels if len(classes) > 1 and labels[n] and set(labels[n]) <= classes}
    chosen |= named if len(named) > 1 else set()
    sources = [name for name in labels if name in chosen]
    # Counts and flags look just like numbered votes; yes/no features, like a second question.
    full = [name for name in sources if name not in named | sparse]
    is_minority = len(named) > 1 or 2 < 2 * len(full) < len(sources)
    odd = [name for name in full if is_minority or re.match("(has|is|n|num)_", names.plain(name))]
    doubtful = [name for name in odd if all(map(str.isdigit, labels[name]))]
    second = [group for group in groups if len(set(group) & chosen - sparse) > 1][1:]
    if doubtful := second[0] if second else doubtful if len(doubtful) < len(sources) else []:
        doubt = f"cannot tell whether {quoted(doubtful)} are votes or features"
        raise layout.ask(doubt, *offers.as_long(layout))
    return sources or (list(labels) if len(labels) == 1 else [])


def _ask_if_several_questions(layout: Layout, columns: Sequence[str]) -> None:
    """As in `ann_rude, ann_spam, bo_rude, bo_spam`, or in `img1_tone, img1_mood, img2_tone`."""
    # Rules that each give one class are often named for it.
    varied = [c for c in columns if len({*layout[c].counts} - {"-1"}) > 1 or names.is_item_like(c)]
    parts = pd.Series(varied, dtype="str").str.extract(_TWO_PARTS).dropna()
    sizes = parts.nunique()
    if sizes.min() > 1 and len(parts) >= 0.8 * max(sizes.prod(), len(columns)):
        raise layout.ask(
            f"the names {quoted(columns, 4)} suggest several questions; choose one with a pattern, "
            "as in --sources '*_tone', or list all the columns there if they are one"
        )


def _is_matrix(layout: Layout, names: Sequence[str]) -> bool:
    """The columns of a matrix share their labels. Items, workers and labels do not."""
    if len(names) < 2:
        return layout.table.is_array and len(layout.table.files) == len(layout.table.columns) == 1
    columns = [layout[name] for name in names]
    sizes = [len(column.counts) for column in columns]
    has_gaps = any(column.has_blanks or "-1" in column.counts for column in columns)
    has_ids = columns[0].is_key and sizes[0] > max(sizes[1:]) + 1
    is_even = has_gaps or len(columns) > 5 or max(sizes) <= 2 * min(sizes) + 4
    varied = [column.name for column in columns if len(column.counts) > 1]
    are_alike = layout.table.is_array or len(families(labels_of(layout, varied))) < 2
    return is_even and are_alike and not has_ids
