"""Recognise a table with a column for each worker, or with a column for each item."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from crowdgain.tasks.ingest.readings import Reading, offers
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.shapes.forecasts import forecast_columns
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.cells import MISSING_WORDS, is_blank, plain_width
from crowdgain.tasks.ingest.tables.fields import ROW
from crowdgain.tasks.ingest.votes.free_text import bare
from crowdgain.tasks.notes import quoted

_GRIDS = (r"(.+?)[_. -]([^_. -]+)", r"([^_. -]+(?:[_. -]\d+)?)[_. -](.+)", r"(.+?) ?\[(.+)\]")
_WORD = r"\D*([^\W\d_]{3}|[^\x00-\x7f])\D*|Q\d+"


def wide(layout: Layout) -> Reading | None:
    given, item, is_bare = layout.given, layout.item_of_rows, not layout.table.has_header
    is_long = bool(given.worker or given.label or layout.worker)
    if given.sources and not (given.worker or given.label):  # they may be tick boxes
        are_boxes = not layout.usual_item and all(layout[c].is_tick_box for c in given.sources)
        is_long &= bool(are_boxes or layout.repeats(*item) or forecast_columns(given.sources))
    if is_long and not given.format:
        return None
    if is_bare and not given.item and _has_unnamed_ids(layout):
        item = ("0",)
    others = [column for column in layout.table.columns if column not in item]
    if given.sources or (is_bare and (given.format or _is_matrix(layout, others))):
        return layout.reading("wide", item=item, sources=others)
    others = [] if is_bare else [c for c in others if not layout.has_no_votes(c)]
    sources = _workers_columns(layout, others)
    if sum(bool(layout[source].counts) for source in sources) < (1 if given.format else 2):
        return None
    _ask_if_several_questions(layout, sources)
    return layout.reading("wide", item=item, sources=sources)


def by_worker(layout: Layout) -> Reading | None:
    """A survey. Unless a flag or a platform says so, names must show its respondents."""
    given, export = layout.given, layout.export
    columns = export.questions if export else layout.table.columns
    has_items = given.item or (layout.usual_item and not layout.numbers_rows)
    if not given.format and (has_items or given.label):
        return None
    worker = given.worker or (export.workers if export else _respondent(layout, columns))
    if given.format and not (worker or export):  # then the first column may name them
        first, last = layout[columns[0]], layout[columns[-1]]
        is_key = set(first.counts).isdisjoint(last.counts) and not layout.repeats(first.name)
        worker = columns[:1] if is_key and not first.is_like("time") else ()
    columns = [c for c in columns if c not in worker and not layout.is_claimed(c)]
    columns = [c for c in columns if export or names.why_no_feature(c) not in ("metadata", "truth")]
    if not given.format:
        has_vote = names.find(columns, names.LABEL) or forecast_columns(columns)
        named = given.sources or columns
        are_items = 2 * sum(map(names.is_item_like, named)) > len(named) + 1
        has_a_row_each = layout.worker and not (given.sources or layout.repeats(*layout.worker))
        if has_vote or not worker or not (are_items or has_a_row_each):
            return None
    items = given.sources or columns
    if layout.table.has_header and not given.sources:
        items = _items_columns(layout, columns)
    reading = layout.reading(given.format or "by-worker", worker=worker or [ROW], sources=items)
    return reading if len(items) > (not given.format) else None


def _respondent(layout: Layout, columns: Sequence[str]) -> Sequence[str]:
    named = [c for c in columns[:50] if names.find([c], names.RESPONDENT)]
    people = [c for c in columns[:50] if c in named or layout[c].is_like("email")]
    return layout.worker or people[:1]


def _items_columns(layout: Layout, columns: Sequence[str]) -> list[str]:
    """The items share their labels. The other columns ask about the worker."""
    items, *others = families(labels_of(layout, columns)) or [[]]
    if others and len(items) > 1 and 2 * len(others[0]) > len(items):
        doubt = "the columns answer several questions"
        raise layout.ask(doubt, [{"sources": items}, {"sources": others[0]}])
    _ask_if_several_questions(layout, items)
    if len(items) > 1 and (left := [column for family in others for column in family]):
        layout.warn(
            f"{quoted(left)} have other answers than the rest, and are not read as items; if they "
            "are items, list all the items with --sources"
        )
    return items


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
    members: dict[str, list[str]] = {}
    for name in groups:
        members.setdefault(groups[name], []).append(name)
    return sorted(members.values(), key=len, reverse=True)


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
    series = {re.sub(r"\d+", "0", name) for name in chosen if labels[name]}
    sources = [name for name in labels if name in chosen or re.sub(r"\d+", "0", name) in series]
    # Counts and flags look just like numbered votes; yes/no features, like a second question.
    full = [name for name in sources if name not in named | sparse]
    is_minority = len(named) > 1 or 2 < 2 * len(full) < len(sources)
    odd = [name for name in full if is_minority or re.match("(has|is|n|num)_", names.plain(name))]
    doubtful = [name for name in odd if all(map(str.isdigit, labels[name]))]
    second = [group for group in groups if len(set(group) & chosen - sparse) > 1][1:]
    if doubtful := second[0] if second else doubtful if len(doubtful) < len(sources) else []:
        choices = [[name for name in sources if name not in doubtful], doubtful]
        as_wide = [{"sources": own} for own in choices if len(own) > 1]
        options = offers.as_long(layout) + (offers.as_pairs(layout, groups[:3]) or as_wide)
        raise layout.ask(f"cannot tell whether {quoted(doubtful)} are votes or features", options)
    return sources or (list(labels) if len(labels) == 1 else [])


def _ask_if_several_questions(layout: Layout, columns: Sequence[str]) -> None:
    """As in `ann_rude, ann_spam, bo_rude, bo_spam`, or in `img1_tone, img1_mood, img2_tone`."""
    # Rules that each give one class are often named for it.
    varied = [c for c in columns if len({*layout[c].counts} - {"-1"}) > 1 or names.is_item_like(c)]
    for pattern in _GRIDS:
        parts = pd.Series(varied, varied, "str").str.extract(f"^{pattern}$").dropna()
        sizes = parts.nunique()
        is_grid = sizes.min() > 1 and len(parts) >= 0.8 * max(sizes.prod(), len(columns))
        worded = [side for side in (1, 0) if is_grid and parts[side].str.fullmatch(_WORD).all()]
        if not worded:
            continue
        question, other = parts[worded[0]], parts[1 - worded[0]]
        answered = [~is_blank(layout[name].cells) for name in other.index[other == other.iloc[0]]]
        if 2 * np.all(answered, axis=0).sum() > np.any(answered, axis=0).sum():
            by_question = question.groupby(question, sort=False)
            options = [{"sources": list(own.index)} for _, own in by_question]
            doubt = f"the columns seem to answer several questions, {quoted(question.unique())}"
            raise layout.ask(f"{doubt}; if they are one, list them all with --sources", options)


def _has_unnamed_ids(layout: Layout) -> bool:
    """Without a header, a first column that never repeats and shares no label is the ids."""
    first, *others = map(layout.__getitem__, layout.table.columns[:200])
    labels = {label for column in others for label in column.counts}
    is_apart = labels.isdisjoint(first.counts) or len(first.counts) > 2 * len(labels) + 2
    is_key = len(layout.table) > 2 and not (first.has_blanks or layout.repeats(first.name))
    return bool(others) and is_apart and is_key


def _is_matrix(layout: Layout, columns: Sequence[str]) -> bool:
    """The columns of a matrix share their labels. Items, workers and labels do not."""
    if len(columns) < 2:
        return layout.table.is_array and len(layout.table.files) == len(layout.table.columns) == 1
    sizes = [len(layout[column].counts) for column in columns]
    has_gaps = any(layout[c].has_blanks or "-1" in layout[c].counts for c in columns)
    is_even = has_gaps or len(columns) > 5 or max(sizes) <= 2 * min(sizes) + 4
    varied = [column for column, size in zip(columns, sizes, strict=True) if size > 1]
    return is_even and (layout.table.is_array or len(families(labels_of(layout, varied))) < 2)
