"""Cells that hold lists and objects, as JSON has them or as CSV spells them."""

import ast
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest import limits
from crowdgain.tasks.ingest.tables.cells import is_nested
from crowdgain.tasks.ingest.tables.set_text import set_text
from crowdgain.tasks.notes import quoted

_ANSWER_KEYS = ("label", "value", "choice", "choices", "rating", "number")
_ESCAPE = re.compile(r"(?i)\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)")


def _with_whole_characters(text: str) -> str:
    """Text that was cut inside an emoji leaves half an escape, which no table can hold."""
    return _ESCAPE.sub(lambda found: "\ufffd" if found[1] else found[0], text)


def parse_json(text: str, where: str) -> Any:
    """A long integer can only be an id, and stays text, since it fits no type of number."""
    with suppress(RecursionError):
        text = _with_whole_characters(text) if "\\u" in text else text
        value = json.loads(text, parse_int=lambda digits: digits if digits[19:] else int(digits))
        level = [value]
        for _ in range(limits.NESTING + 1):
            if not (level := [child for each in level for child in _children(each)]):
                return value
    raise InputError(f"{where}: JSON nested deeper than the limit of {limits.NESTING} levels")


def _children(value: Any) -> Any:
    return value.values() if isinstance(value, dict) else value if is_nested(value) else ()


def objects_within(value: Any) -> Iterator[dict[str, Any]]:
    """At any depth."""
    if isinstance(value, dict):
        yield value
    for child in _children(value):
        yield from objects_within(child)


def parsed(cell: Any) -> Any:
    """A list or object that JSON or Python wrote into a cell. Blank is None, and text stays."""
    if is_nested(cell):
        return cell
    if pd.isna(cell) or not (text := str(cell).strip()):
        return None
    if text[0] + text[-1] in ("[]", "{}"):
        with suppress(json.JSONDecodeError):
            return parse_json(text, f"{text!r:.40}")
        with suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            return ast.literal_eval(_with_whole_characters(text))  # it calls nothing
    return cell


def first_cell(values: pd.Series) -> Any:
    """The first that is not blank or empty, parsed."""
    cells = map(parsed, values.array[:1000].tolist())
    return next((c for c in cells if c is not None and (not is_nested(c) or len(c))), None)


def entries_of(cell: Any) -> list[dict[str, Any]]:
    """The objects in a list of them, or in an object of lists, as Arrow stores that."""
    cell = parsed(cell)
    if not isinstance(cell, dict):
        return [entry for entry in cell if isinstance(entry, dict)] if is_nested(cell) else []
    if all(is_nested(value) and not isinstance(value, dict) for value in cell.values()):
        return [dict(zip(cell, row, strict=True)) for row in zip(*cell.values(), strict=False)]
    return [cell]


def object_of(cell: Any) -> dict[str, Any]:
    return cell if isinstance(cell := parsed(cell), dict) else {}


def value_at(cell: Any, path: str) -> Any:
    """What stands at a path of keys and positions, or None. A key may have dots of its own."""
    cell = parsed(cell)
    step, _, rest = path.partition(".")
    if not path:
        return cell
    if isinstance(cell, dict):
        keys = [key for key in cell if f"{path}.".startswith(f"{key}.")]
        return value_at(cell[keys[-1]], path[len(str(keys[-1])) + 1 :]) if keys else None
    is_there = is_nested(cell) and step.isdecimal() and int(step) < len(cell)
    return value_at(list(cell)[int(step)], rest) if is_there else None


def first_at(cell: Any, *paths: str) -> Any:
    """The value at the first of the paths that has one."""
    return next((found for path in paths if (found := value_at(cell, path)) is not None), None)


def labels_in(cell: Any) -> list[Any]:
    """The classes inside the lists and objects that forms wrap around them."""
    cell = parsed(cell)
    if isinstance(cell, dict) and set(map(type, cell.values())) == {bool}:
        cell = [name for name, is_ticked in cell.items() if is_ticked]
    elif isinstance(cell, dict):
        cell = [cell[key] for key in _ANSWER_KEYS if key in cell][:1] or list(cell.values())
    if is_nested(cell):
        return [label for each in cell for label in labels_in(each)]
    return [] if cell is None else [cell]


def set_answers(values: pd.Series) -> pd.Series:
    """A list as set text, even an empty one. Anything else stays, to be split later."""

    def as_set(cell: Any) -> Any:
        return set_text(labels_in(cell)) if is_nested(parsed(cell)) else cell

    if values.dtype != object and pd.api.types.is_string_dtype(values):  # each text only once
        return values.map({text: as_set(text) for text in values.dropna().unique()})
    return pd.Series(list(map(as_set, values)), values.index, object, name=values.name)


def single_answers(values: pd.Series, place: Callable[[Any], str]) -> pd.Series:
    """The one class in each cell. `place` says where a row is, for the error."""
    is_mixed = values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed")
    if not (is_mixed or is_nested(first_cell(values))):
        return values
    answers = []
    for row, labels in zip(values.index, map(labels_in, values), strict=True):
        if len(labels) > 1:
            raise InputError(
                f"{place(row)}: one answer in {values.name!r} has {quoted(labels)}, but an item "
                "has one class; if it can have several, use --task multilabel, and if those are "
                "not all classes, take the vote out with --query"
            )
        answers += labels or [None]
    return pd.Series(answers, values.index, object, name=values.name)
