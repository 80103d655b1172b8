"""Labels joined to the items' own columns, ready to train on."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdgain.tasks.config import ExportOptions
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.tables.cells import as_numbers, is_nested
from crowdgain.tasks.labels import AllLabels, Labels
from crowdgain.tasks.notes import Notes

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate import Results


def training_tables(
    pieces: Iterable[Labels], results: Results, options: ExportOptions
) -> Iterator[pa.Table]:
    """In input order."""
    inputs, whole, sample = results.inputs, results.labels, results.trained.sample
    audit_weights = pd.Series(dtype=float)
    if sample:  # an audited item stands for itself too
        audited = results.trained.data.ids[sample.items.numpy()]
        audit_weights = pd.Series(1 + sample.weights.numpy(), audited)
    items = inputs.items.get("items")
    frame = items.frame() if items else pd.DataFrame()
    plan = inputs.plans.get("items")
    sizes = np.sum(list(whole.each(lambda piece: piece.posterior.sum(0, dtype=float))), 0)
    favoured_shares = np.where(whole.favoured_sizes() > 0, sizes / len(whole), 1)
    for labels in pieces:
        columns = _label_columns(labels, labels.guess(favoured_shares))
        columns |= _gold_columns(labels.ids, inputs, audit_weights)
        table = _with_items(
            columns, frame.reindex(labels.ids) if len(frame.columns) else frame, plan
        )
        yield table.filter(columns["confidence"] >= np.float32(options.min_confidence))


def _label_columns(labels: Labels, guess: Any) -> dict[str, Any]:
    """`weight` is 0 for a label that is pure guesswork and 1 for a certain one."""
    columns = labels.columns()
    flat = labels.posterior.ravel()
    columns["soft_label"] = pa.FixedSizeListArray.from_arrays(flat, len(labels.classes))
    columns["weight"] = ((columns["confidence"] - guess) / (1 - guess)).clip(0, 1)
    return columns


def _gold_columns(ids: pd.Index, inputs: Inputs, audit_weights: pd.Series) -> dict[str, Any]:
    """An audit draws more of the doubtful items, so a fair test must weigh its rows."""
    return {
        "is_gold": ids.isin([] if inputs.gold is None else inputs.gold.index),
        "is_audited": ids.isin(audit_weights.index),
        "audit_weight": audit_weights.reindex(ids, fill_value=0).to_numpy(np.float32),
    }


def _with_items(columns: dict[str, Any], own: pd.DataFrame, plan: Plan | None) -> pa.Table:
    for name in own.columns:
        values = own[name]
        if plan and name in plan.decimals and not pd.api.types.is_numeric_dtype(values.dtype):
            values = pd.Series(as_numbers(values, plan.decimals[name])[0])
        while name in columns:
            name = f"input_{name}"
        columns[name] = _arrow(values)
    return pa.table(columns)


def left_out(labels: AllLabels, options: ExportOptions) -> Notes:
    """Says how many items `training_tables` drops, if any."""
    least = np.float32(options.min_confidence)
    notes = Notes()
    if n_unsure := sum(labels.each(lambda piece: int((piece.confidence() < least).sum()))):
        notes.say(
            f"{n_unsure:,} items under the confidence threshold are left out of the "
            f"downstream exports"
        )
    return notes


def _as_text(cell: object) -> str:
    return json.dumps(cell, default=str) if is_nested(cell) else str(cell)


def _arrow(values: pd.Series) -> pa.Array:
    """A type that JSON or `datasets` lacks, such as a UUID or a period, becomes text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    with suppress(pa.ArrowException, OverflowError, TypeError):  # JSON lets a column mix types
        array = pa.array(values, from_pandas=True)
        if _is_plain(array.type):
            return array
    return pa.array(
        values.astype(object).map(_as_text, na_action="ignore"), pa.string(), from_pandas=True
    )


def _is_plain(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType) or pa.types.is_map(kind):
        return False
    return all(_is_plain(kind.field(number).type) for number in range(kind.num_fields))


def _is_image(column: pa.ChunkedArray) -> bool:
    """`datasets` stores sound in the same way, so the first bytes decide."""
    first = next((cell["bytes"] for cell in column[:10].to_pylist() if cell and cell["bytes"]), b"")
    return bool(first.startswith((b"\x89PNG", b"\xff\xd8", b"GIF8")) or first[8:12] == b"WEBP")


def write_dataset(table: pa.Table, classes: list[str], folder: Path) -> None:
    """A Hugging Face data set whose `label` is a `ClassLabel`, or a list of them."""
    import datasets
    import pyarrow.compute as pc

    datasets.disable_progress_bars()
    labels = table["label"].combine_chunks()
    features = datasets.Features.from_arrow_schema(table.schema)
    features["label"] = datasets.ClassLabel(names=classes)
    if pa.types.is_list(labels.type):
        members = pc.index_in(labels.values, pa.array(classes))
        numbers = pa.ListArray.from_arrays(labels.offsets, members)
        features["label"] = datasets.List(features["label"])
    else:
        numbers = pc.index_in(labels, pa.array(classes))
    table = table.set_column(1, "label", numbers)
    for field in table.schema:
        is_file = pa.types.is_struct(field.type) and field.type.names == ["bytes", "path"]
        if is_file and _is_image(table[field.name]):
            features[field.name] = datasets.Image()
    dataset = datasets.Dataset(
        table.cast(features.arrow_schema), info=datasets.DatasetInfo(features=features)
    )
    dataset.save_to_disk(str(folder), num_shards=None if len(table) else 1)
