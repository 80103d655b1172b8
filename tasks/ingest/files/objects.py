"""Tables from Python's objects: DataFrames, Series, mappings, arrays and Hugging Face data sets."""

from typing import Any

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.files.parquet import arrow_table
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.notes import Notes, quoted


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
    if isinstance(source, pd.DataFrame):
        return _frame_table(source.set_axis(list(map(_flat_name, source)), axis=1), name)
    if isinstance(source, np.ndarray) or module.startswith("scipy.sparse"):
        return array_table(source, name)
    raise InputError(f"{name}: give a path, DataFrame, array or Dataset, not {type(source)}")


def _flat_name(column: Any) -> str:
    """A pivot leaves several levels of names."""
    return " ".join(map(str, column)).strip() if isinstance(column, tuple) else str(column)


def _frame_table(frame: pd.DataFrame, name: str) -> Table:
    is_named = names.find(map(str, frame.index.names), names.ITEM) is not None
    is_labelled = pd.api.types.is_string_dtype(frame.index) and frame.index.name is None
    if (is_named or is_labelled) and names.find(frame.columns, names.ITEM) is None:
        frame = frame.reset_index(names="item" if is_labelled else None)
    is_indexed = pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    frame = frame.rename_axis(None) if is_indexed else frame.reset_index(drop=True)
    return Table(name, frame.set_axis(names.distinct(frame), axis=1), is_indexed=is_indexed)


def array_table(array: Any, name: str) -> Table:
    is_dense = isinstance(array, np.ndarray)
    if array.ndim not in ((1, 2, 3) if is_dense else (2,)) or array.dtype.names:
        raise InputError(f"{name}: expected a plain array with a row an item, not {array.shape}")
    if array.ndim == 3 or not is_dense:
        rows = pd.DataFrame(index=range(array.shape[0]))
        return Table(name, rows, has_header=False, is_array=True, matrix=array)
    frame = pd.DataFrame(array, copy=False).rename(columns=str)
    return Table(name, frame, has_header=False, is_array=True)


def load_dataset(name: str) -> Any:
    """A saved folder, or `hf:owner/name` or `hf:owner/name:configuration` on the hub."""
    import datasets

    try:
        if not name.startswith("hf:"):
            return datasets.load_from_disk(name)
        path, _, configuration = name.removeprefix("hf:").partition(":")
        return datasets.load_dataset(path, configuration or None)
    except ConnectionError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot load the data set: {error}") from error


def dataset_rows(dataset: Any, name: str, split: str | None, notes: Notes) -> Any:
    """As an Arrow table."""
    if isinstance(dataset, dict):
        split = split or (next(iter(dataset)) if len(dataset) == 1 else "train")
        if split not in dataset:
            raise InputError(f"{name}: no split {split!r}; give --split one of {quoted(dataset)}")
        notes.used.add("split")
        notes.say(f"{name}: read the {split} split")
        dataset = dataset[split]
    if not hasattr(dataset, "__len__"):
        raise InputError(f"{name}: a streaming data set has no end; load it without streaming")
    metadata = dataset.features.arrow_schema.metadata
    return dataset.with_format("arrow")[:].replace_schema_metadata(metadata)
