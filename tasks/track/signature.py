"""What a logged model takes and returns, and an example of a request."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.ingest.blocks import at_hand
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.set_text import shown

_EXAMPLE_ROWS = 2
_VOTES = {"votes": "string", "annotations": "string", "worker": "string", "label": "string"}
_OUTPUT_TYPES = {"string": "string", "float": "float", "double": "double", "int64": "long"}


def signature_and_example(results: Results) -> tuple[ModelSignature, pd.DataFrame]:
    """Every input is optional, since a request may have features, votes or both.

    MLflow drops a column that is not listed, and reads CSV only if every type is a plain one. So
    `votes` is listed as text, which lets a JSON object through too. Numbers are doubles even where
    they were whole, or MLflow would cut 2.9 to 2 and refuse a blank.
    """
    inputs, types = results.inputs, dict[str, Any](item="string")
    cells: dict[str, Any] = {"item": inputs.ids[:_EXAMPLE_ROWS]}
    for role, items in inputs.items.items():
        view, plan = results.model.views.get(role), inputs.plans.get(role)
        columns = items.columns if inputs.functions else view.encoder.columns if view else []
        types |= dict.fromkeys(items.id_columns, "string")
        sample = items.sample().frame
        for column in columns:
            values = sample[column].dropna().astype(object)
            values = values[[not isinstance(cell, str) or cell != "" for cell in values]]
            kind = next((k for k, own in plan.columns.items() if column in own), "") if plan else ""
            types[column], few = _typed(values, kind)
            cells[column] = np.resize(few.to_numpy(), len(cells["item"])) if len(few) else None
    example = pd.DataFrame(cells)
    if results.model.takes_votes:
        types = types | {name: kind for name, kind in _VOTES.items() if name not in types}
        types.setdefault("probability", "double")
        if not results.model.views:
            example = _first_votes(inputs)
    example.columns = example.columns.astype(object)  # MLflow fails on pandas 3.0's own kind
    nothing = np.ones((1, len(inputs.classes)), np.float32), np.zeros(1, np.int64)
    labels = results.model.labels(inputs.ids[:1], *nothing).table().schema
    return ModelSignature(
        Schema([ColSpec(kind, name, required=False) for name, kind in types.items()]),
        Schema(
            [
                ColSpec(_OUTPUT_TYPES.get(str(field.type)) or Array(DataType.string), field.name)
                for field in labels
            ]
        ),
    ), example


def _typed(values: pd.Series, kind: str) -> tuple[Any, pd.Series]:
    """A column's type in the signature, and a few of its values in that type."""
    few = values.iloc[:_EXAMPLE_ROWS]
    if kind == "embedding":
        return AnyType(), few.map(
            lambda cell: cell if isinstance(cell, str) else list(map(float, cell))
        )
    if kind == "image" and any(isinstance(cell, dict) for cell in few):
        return AnyType(), few.iloc[:0]
    if kind == "number" and pd.to_numeric(values, errors="coerce").notna().all():
        return "double", few.astype(float)
    return "string", few.astype("str")


def _first_votes(inputs: Inputs) -> pd.DataFrame:
    votes = at_hand(inputs.votes)
    first = votes[votes["item"] == votes["item"].iloc[0]].iloc[:100].reset_index(drop=True)
    first = first.astype(dict.fromkeys(("item", "worker", "label"), "str"))
    return first.assign(label=first["label"].map(shown))
