"""Tables with all of an item's votes in one cell: WRENCH, corpora and home-made JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import AnswerCells
from crowdgain.tasks.ingest.tables import Table, fields, names, nesting
from crowdgain.tasks.ingest.tables.cells import is_nested
from crowdgain.tasks.ingest.tables.column import ColumnProfile
from crowdgain.tasks.notes import quoted

WORKER_KEYS = (*names.WORKER, *names.ANNOTATORS)
_LABEL_KEYS = (*names.LABEL, "labels")


def split_label(table: Table, label: str) -> tuple[str, str]:
    """`notes.tone` may be the key `tone` of each entry in `notes`. Returns the two."""
    field = label
    while "." in field and fields.cells_of(table, field) is None:
        field = field.rpartition(".")[0]
    return field, label[len(field) + 1 :]


def separator_of(column: ColumnProfile, is_list: bool) -> str | None:
    """The mark that splits the cells into a few labels, which then recur within a cell.

    If the cells are known to be lists, any mark that they have will do.
    """
    texts = list(column.counts.elements()) if isinstance(column.first, str) else []
    marks = [mark for mark in "|;,# " if any(mark in text for text in texts)]
    for mark in marks:
        cells = [[part.strip() for part in text.split(mark)] for text in texts]
        parts = [part for cell in cells for part in cell]
        n_agreeing = sum(len(set(cell)) < len(cell) for cell in cells)
        if n_agreeing > 0.2 * len(cells) and 3 * len(set(parts)) <= len(parts) + 3:
            return mark
    return marks[0] if is_list and marks and marks[0] != " " else None


def read(table: Table, reading: Reading, context: Context) -> AnswerCells:
    """The `worker` is a list beside the votes, or a key of each entry, or else its position."""
    field, label_key = split_label(table, reading.label[0])
    column = ColumnProfile(fields.cells_for(table, [field]).iloc[:, 0])
    beside = fields.with_fields(table, reading.worker).frame.filter(reading.worker)
    worker_keys = [name.removeprefix(f"{field}.") for name in reading.worker if name not in beside]
    separator = None if column.is_nested else separator_of(column, True) or "|"
    listed = beside.iloc[:, 0] if beside.size else [None] * len(table)
    found = []
    for row, pair in enumerate(zip(column.cells, listed, strict=True)):
        try:
            cell, workers = (_listed(each, separator) for each in pair)
            found += [(row, *vote) for vote in _votes(cell, workers, worker_keys, label_key)]
        except InputError as error:
            raise InputError(f"{table.place(table.frame.index[row])}: {error}") from None
    votes = pd.DataFrame(found, columns=["row", "position", "worker", "label"], dtype=object)
    is_by_position, labels = votes["worker"].isna(), votes["label"].rename(field)
    has_blanks = bool((labels.isna() | labels.isin([""])).any()) if is_by_position.any() else None
    workers = votes["worker"].mask(is_by_position, votes["position"])
    return AnswerCells(votes["row"].to_numpy(np.int64), workers, labels, has_blanks)


def _listed(cell: Any, separator: str | None) -> Any:
    if (value := nesting.parsed(cell)) is None or is_nested(value):
        return value
    if separator is None or str(value).startswith(("[", "{")):
        raise InputError(f"{cell!r:.40} is not a JSON list of annotations")
    return [part.strip() for part in str(value).split(separator.strip() or None)]


def _votes(cell: Any, workers: Any, worker_keys: list[str], label_key: str) -> Iterator[Any]:
    """The position, the worker and the answer of each vote in a cell."""
    # An object is one annotation, has lists of their fields, or maps workers to their answers.
    keys = (*_LABEL_KEYS, *WORKER_KEYS, label_key.partition(".")[0])
    if isinstance(cell, dict) and not names.find(cell, keys):
        workers, cell = list(cell), list(cell.values())
    entries = nesting.entries_of(cell) if cell is None or isinstance(cell, dict) else cell
    if workers is not None and cell is not None and len(workers) != len(entries):
        raise InputError("expected a list of annotations, and as many workers")
    for position, entry in enumerate(entries):
        worker = None if workers is None else list(workers)[position]
        if not isinstance(entry, dict):
            yield position, worker, entry
            continue
        if worker_keys or names.find(entry, WORKER_KEYS):
            own = [_value(entry, key, WORKER_KEYS) for key in worker_keys or [""]]
            worker = " | ".join(map(str, own)) if own[1:] else "" if own[0] is None else own[0]
        is_void = entry.get("was_cancelled") or entry.get("skipped")
        yield position, worker, None if is_void else _value(entry, label_key, _LABEL_KEYS)


def _value(entry: dict[Any, Any], given: str, usual: tuple[str, ...]) -> Any:
    """Under the given key, in any letter case or as a path, or else under a usual one."""
    key = names.find(entry, (names.plain(given),) if given else usual)
    if key is None and not (given and given.partition(".")[0] in entry):
        role = "worker" if usual is WORKER_KEYS else "label"
        raise InputError(f"no {role} among {quoted(entry)}; name it with --{role}-column")
    return nesting.value_at(entry, given) if key is None else entry[key]
