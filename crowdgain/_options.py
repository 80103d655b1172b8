"""What the Python API shares: keyword options become a config, and notes become warnings."""

from __future__ import annotations

import logging
import warnings
from typing import Any

import pandas as pd
from pydantic import BaseModel

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import (
    Columns,
    Config,
    ModelOptions,
    Payment,
    Reading,
    suggestion,
    validated,
)
from crowdgain.tasks.notes import Notes

_SECTIONS: dict[str, type[BaseModel]] = {
    "columns": Columns,
    "read": Reading,
    "model": ModelOptions,
    "pay": Payment,
}


def config_of(**options: Any) -> Config:
    """Flat keywords, such as `label=` or `penalty=`, each in its section of the config."""
    homes = {name: section for section, schema in _SECTIONS.items() for name in schema.model_fields}
    values: dict[str, Any] = {}
    for name, value in options.items():
        if name not in homes and name not in ("objective", "seed", "classes", "n_classes", "prior"):
            raise InputError(f"unknown option `{name}`{suggestion(name, homes)}")
        if isinstance(value, pd.Series) and name == "prior":
            value = value.to_dict()
        value = (
            value.tolist()
            if hasattr(value, "tolist")
            else list(value)
            if isinstance(value, range)
            else value
        )
        if name == "classes" and value is not None:
            value = [str(each) for each in value]
        if value is not None:
            (values.setdefault(homes[name], {}) if name in homes else values)[name] = value
    return validated(Config, values, "options")


def tell(notes: Notes) -> None:
    for fact in notes.facts:
        logging.getLogger("crowdgain").info(fact)
    for warning in notes.warnings:
        warnings.warn(warning, stacklevel=3)


def has_integers(source: Any, column: str) -> bool:
    return (
        isinstance(source, pd.DataFrame)
        and column in source
        and pd.api.types.is_integer_dtype(source[column])
    )


def in_callers_types(
    frame: pd.DataFrame, integer_items: bool, integer_classes: bool
) -> pd.DataFrame:
    """Ids and classes are text inside. A caller who gave integers gets integers back."""

    def integers(index: pd.Index) -> pd.Index:
        try:
            return pd.Index(index.astype("int64[pyarrow]").to_numpy("int64"), name=index.name)
        except (ValueError, TypeError, OverflowError):
            return index

    if integer_items and (numbers := integers(frame.index)).is_unique:
        frame.index = numbers
    if integer_classes:
        frame.columns = integers(frame.columns)
    return frame
