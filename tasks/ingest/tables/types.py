"""Ids and labels are text inside. This remembers what they were, to hand them back the same."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import pandas as pd

ValueType = Literal["text", "integer", "float", "boolean"]


class Types(NamedTuple):
    item: ValueType = "text"
    worker: ValueType = "text"
    label: ValueType = "text"
    member: ValueType = "text"  # such as a contestant


def value_type(values: pd.Series | pd.Index) -> ValueType:
    values = getattr(values.dtype, "categories", values)
    kind = pd.api.types.infer_dtype(values)
    if kind in ("floating", "mixed-integer-float"):  # as integers are in a column with a blank
        return "float" if (values.dropna().astype(float) % 1 != 0).any() else "integer"
    return "integer" if kind == "integer" else "boolean" if kind == "boolean" else "text"


def common(types: Iterable[ValueType]) -> ValueType:
    distinct = set(types)
    if distinct == {"integer", "float"}:
        return "float"
    return distinct.pop() if len(distinct) == 1 else "text"


def restored(texts: pd.Index, to: ValueType) -> pd.Index:
    """The texts as values of that type, unless that would merge or lose any of them."""
    try:
        if to == "integer":
            values = pd.Index(texts.astype("int64[pyarrow]").to_numpy("int64"), name=texts.name)
        elif to == "boolean":
            values = pd.Index([{"True": True, "False": False}[t] for t in texts], name=texts.name)
        else:
            values = texts.astype("float64") if to == "float" else texts
    except (ValueError, TypeError, OverflowError, KeyError):
        return texts
    return values if values is texts or values.is_unique else texts
