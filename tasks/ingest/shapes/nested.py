"""Tables with all of an item's votes in one cell: WRENCH, corpora and home-made JSON."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.readings import Reading
from crowdgain.tasks.ingest.shapes.ballots import Ballots
from crowdgain.tasks.ingest.tables import Table, fields, names, nesting
from crowdgain.tasks.ingest.tables.cells import is_nested
from crowdgain.tasks.ingest.tables.column import Column
from crowdgain.tasks.notes import quoted

WORKER_KEYS = (*names.WORKER, *names.ANNOTATORS)
LABEL_KEYS = (*names.LABEL, "labels")


def split_label(table: Table, label: str) -> tuple[str, str]:
    """`notes.tone` may be the key `tone` of each entry in `notes`. Returns the two."""
    field = label
    while "." in field and fields.cells_of(table, field) is None:
        field = field.rpartition(".")[0]
    return field, label[len(field) + 1 :]


def separator_of(column: Column, is_list: bool) -> str | None:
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


def is_by_worker(cell: Any) -> bool:
    """Whether it is an object from each worker to their answer."""
    return isinstance(cell, dict) and not _usual_key(tuple(cell), (*LABEL_KEYS, *WORKER_KEYS))


def read(table: Table, reading: Reading, context: Context) -> Ballots:
    """The `worker` is a list beside the votes, or a key of each entry."""
    field, label_key = split_label(table, reading.label[0])
    column = Column(fields.cells_for(table, [field]).iloc[:, 0])
    beside = fields.with_fields(table, reading.worker).frame.filter(reading.worker)
    worker_keys = [name.removeprefix(f"{field}.") for name in reading.worker if name not in beside]
    separator = None if column.is_nested else separator_of(column, True) or "|"
    listed = beside.iloc[:, 0] if beside.size else [None] * len(table)
    found = []
    is_by_position = False
    for row, (cell, workers) in enumerate(zip(column.cells, listed, strict=True)):
        try:
            entries = _entries(_listed(cell, separator), _listed(workers, separator), label_key)
            for position, (worker, entry) in enumerate(entries):
                if isinstance(entry, dict):
                    if entry.get("was_cancelled") or entry.get("skipped"):
                        context.count_dropped("cancelled annotations")
                        continue
                    if worker_keys or _usual_key(tuple(entry), WORKER_KEYS):
                        worker = _worker_in(entry, worker_keys)
                    entry = _value(entry, label_key, LABEL_KEYS)
                elif worker is None and _is_pair(entry, context.kind.takes_sets):
                    worker, entry = entry
                elif worker is None:
                    is_by_position = True
                found.append((row, position if worker is None else worker, entry))
        except InputError as error:
            raise InputError(f"{table.place(table.frame.index[row])}: {error}") from None
    votes = pd.DataFrame(found, columns=["row", "worker", "label"], dtype=object)
    shape = f"annotations on each row (in {reading.label[0]!r})"
    return Ballots(
        f"{shape}, each position in the list a source" if is_by_position else shape,
        votes["row"].to_numpy(np.int64),
        votes["worker"],
        votes["label"].rename(field),
        {field: "votes"} | dict.fromkeys(beside, "workers"),
        bool((votes["label"].isna() | votes["label"].isin([""])).any()) if is_by_position else None,
    )


def _listed(cell: Any, separator: str | None) -> Any:
    if (value := nesting.parsed(cell)) is None or is_nested(value):
        return value
    if separator is None or str(value).startswith(("[", "{")):
        raise InputError(f"{cell!r:.40} is not a JSON list of annotations")
    return [part.strip() for part in str(value).split(separator.strip() or None)]


def _entries(cell: Any, workers: Any, label_key: str) -> Iterator[tuple[Any, Any]]:
    """Each with its worker, where that is named outside it."""
    if is_by_worker(cell) and label_key.partition(".")[0] not in cell:
        return iter(cell.items())
    # An object is one annotation, or has lists of their workers and labels.
    entries = nesting.entries_of(cell) if cell is None or isinstance(cell, dict) else cell
    if workers is not None and cell is not None and len(workers) != len(entries):
        raise InputError("expected a list of annotations, and as many workers")
    return zip([None] * len(entries) if workers is None else workers, entries, strict=False)


def _worker_in(entry: dict[Any, Any], keys: list[str]) -> Any:
    own = [_value(entry, key, WORKER_KEYS) for key in keys or [""]]
    if len(own) > 1:
        return " | ".join(map(str, own))
    return "" if own[0] is None else nesting.first_at(own[0], "id", "email", "")


def _is_pair(entry: Any, takes_sets: bool) -> bool:
    """Of a worker and an answer, and not a set of two classes."""
    return is_nested(entry) and len(entry) == 2 and (not takes_sets or is_nested(list(entry)[1]))


@lru_cache(1024)
def _usual_key(keys: tuple[Any, ...], usual: tuple[str, ...]) -> str | None:
    return names.find([key for key in keys if isinstance(key, str)], usual)


def _value(entry: dict[Any, Any], given: str, usual: tuple[str, ...]) -> Any:
    """Under the given key, in any letter case or as a path, or else under a usual one."""
    key = _usual_key(tuple(entry), (names.plain(given),) if given else usual)
    if key is None and not (given and given.partition(".")[0] in entry):
        role = "worker" if usual is WORKER_KEYS else "label"
        raise InputError(f"no {role} among {quoted(entry)}; name it with --{role}-column")
    return nesting.value_at(entry, given) if key is None else entry[key]
