"""What the Python API shares: keyword options become a config, and notes become warnings."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Columns, Config, ModelOptions, Payment, ReadOptions
from crowdgain.tasks.config.keys import validated, with_values
from crowdgain.tasks.notes import Notes, suggestion

READING = {"classes", *Columns.model_fields, *ReadOptions.model_fields}
TRAINING = {*READING, "objective", "seed", "prior", *ModelOptions.model_fields}
_SECTIONS = {"columns": Columns, "read": ReadOptions, "model": ModelOptions, "pay": Payment}
_TOP_KEYS = ("task", "objective", "seed", "classes", "n_classes", "prior", "known_accuracy")
_KEYS = {name: name for name in _TOP_KEYS} | {
    name: f"{section}.{name}"
    for section, schema in _SECTIONS.items()
    for name in schema.model_fields  # type: ignore[attr-defined]
}


def config_of(options: Mapping[str, Any]) -> Config:
    """Flat keywords, such as `label=` or `penalty=`, each in its section of the config."""
    overrides = {}
    for name, value in options.items():
        if name not in _KEYS:
            raise InputError(f"unknown option `{name}`{suggestion(name, _KEYS)}")
        if value is not None:
            overrides[_KEYS[name]] = _plain(name, value)
    return validated(Config, with_values({}, overrides), "options")


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, pd.Series) and name in ("prior", "known_accuracy"):
        return value.to_dict()
    value = value.tolist() if hasattr(value, "tolist") else value
    if name == "classes":
        return [str(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return list(value) if isinstance(value, range | set) else value


def as_json(value: Any) -> Any:
    """A prior or a list of classes without NumPy's and pandas' types. Numbers stay numbers."""
    if isinstance(value, pd.Series | Mapping):
        return {as_json(key): as_json(each) for key, each in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range | set):
        return [as_json(each) for each in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def warn_of_unused(options: Mapping[str, Any], used: Collection[str], where: str) -> None:
    """`where` ends the sentence "... has no effect"."""
    for name, value in options.items():
        if name not in used and value is not None:
            _warn(f"the option `{name}` has no effect {where}")


def tell(notes: Notes) -> None:
    for fact in notes.what_was_read():
        logging.getLogger("crowdgain").info(fact)
    for warning in notes.warnings:
        _warn(warning)


def _warn(message: str) -> None:
    """Point at the caller's line, however deep in this package the warning arises."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
