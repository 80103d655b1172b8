"""Tables from Python's objects: DataFrames, Series, mappings, arrays and Hugging Face data sets."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.parquet import arrow_table
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.notes import Notes


def object_table(source: Any, role: str, split: str | None, notes: Notes) -> Table:
    name, module = f"the {role}", type(source).__module__
    if module.startswith("datasets."):
        return arrow_table(dataset_rows(source, name, split, notes), name)
    if isinstance(source, pd.Series) and source.index.nlevels > 1:
        source = source.rename(source.name or "label").reset_index()
    if isinstance(source, dict) and source.keys() >= {"worker", "label"}:  # a table by column
        source = pd.DataFrame({key: pd.Series(cells) for key, cells in source.items()})
    if isinstance(source, pd.Series | dict):
        labels = pd.Series(source)
        # The truth keeps its name, by which its column is known among the items'.
        column = "label" if role == "votes" or labels.name in (None, "item") else str(labels.name)
        return Table(name, pd.DataFrame({"item": labels.index, column: labels.array}))
    if isinstance(source, np.ndarray | list | tuple) or module.startswith("scipy.sparse"):
        return _array_table(source if "scipy" in module else np.asarray(source), name)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{name}: give a path, DataFrame, array or Dataset, not {type(source)}")
    columns = source.columns
    if columns.nlevels == 2 and columns.levshape[0] == 1:  # as `pivot` leaves them
        columns = columns.droplevel()
    frame = source.set_axis(names.distinct(map(str, columns)), axis=1)
    is_named = names.find(map(str, frame.index.names), names.ITEM) is not None
    is_labelled = pd.api.types.is_string_dtype(frame.index) and frame.index.name is None
    if (is_named or is_labelled) and names.find(frame.columns, names.ITEM) is None:
        frame = frame.reset_index(names="item" if is_labelled else None)
    is_indexed = pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    frame = frame.rename_axis(None) if is_indexed else frame.reset_index(drop=True)
    return Table(name, frame, is_indexed=is_indexed)


def read_array(path: Path, name: str) -> Table:
    try:
        array = np.load(path, allow_pickle=False)
    except (ValueError, MemoryError, EOFError) as error:
        raise InputError(f"{name}: not a plain array of numbers or text: {error}") from error
    return _array_table(array, name)


def _array_table(array: Any, name: str) -> Table:
    is_dense = isinstance(array, np.ndarray)
    if array.ndim not in ((1, 2, 3) if is_dense else (2,)) or array.dtype.names:
        raise InputError(f"{name}: expected a plain array with a row an item, not {array.shape}")
    matrix = array if array.ndim == 3 or not is_dense else None
    frame = pd.DataFrame(array if matrix is None else None, range(array.shape[0]), copy=False)
    return Table(name, frame.rename(columns=str), has_header=False, is_array=True, matrix=matrix)


def dataset_rows(source: Any, name: str, split: str | None, notes: Notes) -> Any:
    """As an Arrow table. It may be a saved folder, or `hf:owner/name[:configuration]`."""
    import datasets

    try:
        if name.startswith("hf:"):
            path, _, configuration = name.removeprefix("hf:").partition(":")
            source = datasets.load_dataset(path, configuration or None)
        elif isinstance(source, str | os.PathLike):
            source = datasets.load_from_disk(name)
        if isinstance(source, dict):
            split = split or (next(iter(source)) if len(source) == 1 else "train")
            notes.used.add("split")
            notes.say(f"{name}: read the {split} split")
            source = source[split]
        rows = source.with_format("arrow")[: len(source)]
    except ConnectionError:
        raise
    except Exception as error:
        advice = f"; give --split one of {list(source)}" if isinstance(source, dict) else ""
        raise InputError(f"{name}: cannot load the data set: {error}{advice}") from error
    return rows.replace_schema_metadata(source.features.arrow_schema.metadata)
