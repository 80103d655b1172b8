"""Labels joined to the items' own columns, ready to train on."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdgain.tasks.ingest.cells import as_numbers, is_nested
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.labels import Labels


def training_table(labels: Labels, inputs: Inputs, min_confidence: float) -> pa.Table:
    """In input order. `weight` is 0 for a label that is pure guesswork and 1 for a certain one."""
    columns, guess = labels.columns(), labels.guess()
    confidence = columns["confidence"]
    columns |= {
        "soft_label": pa.FixedSizeListArray.from_arrays(
            labels.posterior.ravel(), len(labels.classes)
        ),
        "weight": ((confidence - guess) / (1 - guess)).clip(0, 1),
    }
    items, plan = inputs.items.get("items"), inputs.plans.get("items")
    own = items.frame().reindex(labels.ids) if items else pd.DataFrame()
    for name in own.columns:
        values = own[name]
        if plan and name in plan.decimals and not pd.api.types.is_numeric_dtype(values.dtype):
            values = pd.Series(as_numbers(values, plan.decimals[name])[0])
        while name in columns:
            name = f"input_{name}"
        columns[name] = _arrow(values)
    sure = confidence >= np.float32(min_confidence)
    if left_out := int((~sure).sum()):
        inputs.notes.say(
            f"{left_out:,} items under the confidence threshold are left out of the "
            f"downstream exports"
        )
    return pa.table(columns).filter(sure)


def _arrow(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # JSON lets a column mix types
        return pa.array(
            values.map(
                lambda v: json.dumps(v, default=str) if is_nested(v) else str(v), na_action="ignore"
            ),
            from_pandas=True,
        )


def _is_image(column: pa.ChunkedArray) -> bool:
    """`datasets` stores sound in the same way, so the first bytes decide."""
    first = next((cell["bytes"] for cell in column[:10].to_pylist() if cell and cell["bytes"]), b"")
    return bool(first.startswith((b"\x89PNG", b"\xff\xd8", b"GIF8")) or first[8:12] == b"WEBP")


def write_dataset(table: pa.Table, classes: list[str], folder: Path) -> None:
    """A Hugging Face data set whose `label` is a `ClassLabel`, or a list of them."""
    import datasets
    import pyarrow.compute as pc

    datasets.disable_progress_bars()
    labels, kind = table["label"].combine_chunks(), datasets.ClassLabel(names=classes)
    is_sets = pa.types.is_list(labels.type)
    numbers = pc.index_in(labels.values if is_sets else labels, pa.array(classes)).cast(pa.int64())
    table = table.set_column(
        1, "label", pa.ListArray.from_arrays(labels.offsets, numbers) if is_sets else numbers
    )
    features = datasets.Features.from_arrow_schema(table.schema)
    features["label"] = datasets.List(kind) if is_sets else kind
    for field in table.schema:
        if (
            pa.types.is_struct(field.type)
            and field.type.names == ["bytes", "path"]
            and _is_image(table[field.name])
        ):
            features[field.name] = datasets.Image()
    dataset = datasets.Dataset(
        table.cast(features.arrow_schema), info=datasets.DatasetInfo(features=features)
    )
    dataset.save_to_disk(str(folder), num_shards=None if len(table) else 1)
