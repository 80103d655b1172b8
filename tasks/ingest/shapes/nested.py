"""Tables with a list of annotations on each row: Label Studio, WRENCH and home-made JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns
from crowdgain.tasks.ingest import names
from crowdgain.tasks.ingest.cells import as_labels, is_nested
from crowdgain.tasks.ingest.files.decoding import parse_json
from crowdgain.tasks.ingest.found import (
    Found,
    id_type,
    item_column,
    item_ids,
    required_text,
    without,
)
from crowdgain.tasks.ingest.shapes.wide import default_abstain
from crowdgain.tasks.ingest.table import Table
from crowdgain.tasks.ingest.types import Types, value_type
from crowdgain.tasks.notes import Notes, quoted


def annotations_column(table: Table, columns: Columns) -> str | None:
    usual = [names.plain(columns.label)] if columns.label else []
    for name in (*usual, *names.ANNOTATIONS, "label"):
        if (column := names.find(table.columns, [name])) is not None:
            first = next((v for v in table.frame[column].dropna().iloc[:100] if len(str(v))), None)
            if is_nested(first) or (name != "label" and str(first).startswith(("[", "{"))):
                return column
    return None


def read_nested(table: Table, column: str, columns: Columns, first: int, notes: Notes) -> Found:
    item = item_column(table.columns, columns, table.name)
    ids, beside = item_ids(table, item, first), names.find(table.columns, names.ANNOTATORS)
    walk = _Walk(columns, column)
    positions, workers, labels = [], [], []
    named = table.frame[beside] if beside else [None] * len(table)
    for position, (row, cell, who) in enumerate(
        zip(table.frame.index, table.frame[column], named, strict=True)
    ):
        for worker, label in walk.votes(cell, who, table.place(row)):
            positions.append(position)
            workers.append(worker)
            labels.append(label)
    if len(walk.questions) > 1:
        raise InputError(
            f"{table.name}: several questions, {quoted(walk.questions)}; choose with --label-column"
        )
    for what, count in walk.skipped.items():
        notes.say(f"{table.name}: {count:,} {what} are no votes")
    raw = pd.DataFrame(
        {"worker": workers, "label": labels}, table.frame.index[positions], dtype=object
    )
    votes = pd.DataFrame({
        "item": ids.iloc[positions],
        "worker": required_text(Table(table.name, raw, table.unit), "worker", "worker"),
        "label": as_labels(raw["label"], table.name),
    })  # fmt: skip
    abstain = []
    shape = "Label Studio export" if walk.questions else f"annotations on each row (in {column!r})"
    if walk.by_position:
        shape += ", each position in the list a source"
        abstain = default_abstain(
            list(votes["label"].cat.categories), votes["label"].hasnans, table.name, notes
        )
    rest = without(table, [item, column, beside])
    types = Types(id_type(table, item), value_type(raw["worker"]), value_type(raw["label"]))
    return Found(shape, votes, item, ids, rest, types, abstain, table.class_names.get(column, []))


class _Walk:
    """Turns one cell into (worker, label) pairs, and remembers what kinds it met."""

    def __init__(self, columns: Columns, column: str) -> None:
        inner = (
            columns.label
            if columns.label and names.plain(columns.label) != names.plain(column)
            else None
        )
        self.question = inner
        self.worker_keys = [names.plain(columns.worker)] if columns.worker else names.WORKER
        self.label_keys = [names.plain(inner)] if inner else names.LABEL
        self.keys: dict[tuple[str, ...], tuple[str | None, str | None]] = {}
        self.questions: set[str] = set()
        self.skipped: Counter[str] = Counter()
        self.by_position = False

    def votes(self, cell: Any, workers: Any, where: str) -> Iterator[tuple[Any, Any]]:
        cell, workers = _parsed(cell, where), _parsed(workers, where)
        if isinstance(cell, dict):
            worker, label = self._keys(cell)
            if label is None:
                yield from cell.items()
                return
            cell, workers = cell[label], cell[worker] if worker else workers
        if cell is None:
            return
        if not is_nested(cell) or (workers is not None and len(workers) != len(cell)):
            raise InputError(f"{where}: expected a list of annotations, and as many workers")
        for position, entry in enumerate(cell):
            if isinstance(entry, dict):
                yield from self._annotation(entry, where)
            elif is_nested(entry) and len(entry) == 2:
                yield entry[0], entry[1]
            else:
                self.by_position |= workers is None
                yield (position if workers is None else workers[position]), entry

    def _keys(self, entry: dict[str, Any]) -> tuple[str | None, str | None]:
        keys = tuple(entry)
        if keys not in self.keys:
            worker = names.find(keys, [*self.worker_keys, *names.ANNOTATORS])
            self.keys[keys] = worker, names.find(keys, [*self.label_keys, "labels"])
        return self.keys[keys]

    def _annotation(self, entry: dict[str, Any], where: str) -> Iterator[tuple[Any, Any]]:
        worker_key, label_key = self._keys(entry)
        if entry.get("was_cancelled") or entry.get("skipped"):
            self.skipped["cancelled annotations"] += 1
            return
        if worker_key is None or (label_key is None and "result" not in entry):
            missing = "worker" if worker_key is None else "label"
            raise InputError(
                f"{where}: no {missing} among {quoted(entry)}; name it with --{missing}-column"
            )
        worker = entry[worker_key]
        if isinstance(worker, dict):
            worker = worker.get("id", worker.get("email"))
        if "result" not in entry:
            yield worker, entry[str(label_key)]
        elif chosen := self._choices(entry["result"], where):
            yield from ((worker, label) for label in chosen)
        else:
            self.skipped["annotations without a choice"] += 1

    def _choices(self, results: Any, where: str) -> list[Any]:
        chosen: list[Any] = []
        for result in results if is_nested(results) else []:
            value = result.get("value") if isinstance(result, dict) else None
            choices: Any = value.get("choices") if isinstance(value, dict) else None
            if not is_nested(choices) or self.question not in (None, result.get("from_name")):
                continue
            if len(choices) > 1:
                raise InputError(
                    f"{where}: one annotation chose {quoted(choices)}; an item has one class"
                )
            self.questions.add(str(result.get("from_name")))
            chosen.extend(choices)
        return chosen


def _parsed(cell: Any, where: str) -> Any:
    """A cell as a list or mapping; CSV holds them as JSON, or as Python wrote them."""
    if is_nested(cell):
        return cell
    if pd.isna(cell) or not str(cell).strip():
        return None
    try:
        return parse_json(str(cell), where)
    except InputError:
        raise
    except ValueError:
        pass
    import ast

    try:
        return ast.literal_eval(cell)  # literals only: it calls nothing
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        raise InputError(f"{where}: {cell!r:.40} is not a JSON list of annotations") from None
