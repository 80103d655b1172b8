"""What a logged model takes and returns, and an example of a request."""

from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.ingest.blocks import at_hand
from crowdgain.tasks.ingest.blocks.ids import first_of
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.tables.set_text import shown

_EXAMPLE_ROWS = 2
_VOTES = {"votes": "string", "annotations": "string", "worker": "string", "label": "string"}
_OUTPUT_TYPES = {"string": "string", "float": "float", "double": "double", "int64": "long"}


def signature_and_example(results: Results) -> tuple[ModelSignature, pd.DataFrame]:
    """Every input is optional, since a request may have features, votes or both.

    MLflow drops a column that is not listed, and reads CSV only if every type is a plain one. So
    `votes` is listed as text, which lets a JSON object through too. Numbers are doubles even where
    they were whole, or MLflow would cut 2.9 to 2 and refuse a blank.
    """
    inputs = results.inputs
    types: dict[str, Any] = {"item": "string"}
    cells: dict[str, Any] = {"item": first_of(inputs.ids, _EXAMPLE_ROWS)}
    for role, items in inputs.items.items():
        view = results.model.views.get(role)
        used = view.encoder.columns if view else []
        plan = inputs.plans.get(role, Plan())
        kinds = {column: kind for kind, columns in plan.columns.items() for column in columns}
        types |= dict.fromkeys(items.id_columns, "string")
        sample = items.sample().frame
        for column in items.columns if inputs.functions else used:
            values = sample[column].dropna().astype(object)
            values = values[[not isinstance(cell, str) or cell != "" for cell in values]]
            types[column], few = _typed(values, kinds.get(column))
            cells[column] = np.resize(few.to_numpy(), len(cells["item"])) if len(few) else None
    example = pd.DataFrame(cells)
    if inputs.kind.takes_votes:
        types |= {name: kind for name, kind in _VOTES.items() if name not in types}
        types.setdefault("probability", "double")
        if not results.model.views:
            example = _first_votes(inputs)
    example.columns = example.columns.astype(object)  # MLflow fails on pandas 3.0's own kind
    request = [ColSpec(kind, name, required=False) for name, kind in types.items()]
    return ModelSignature(Schema(request), _answer(results)), example


def _answer(results: Results) -> Schema:
    ids = first_of(results.inputs.ids, 1)
    posterior = np.ones((1, len(results.inputs.classes)), np.float32)
    table = results.model.schema.labels(ids, posterior, np.zeros(1, np.int64)).table()
    a_list = Array(DataType.string)
    return Schema([ColSpec(_OUTPUT_TYPES.get(str(f.type), a_list), f.name) for f in table.schema])


def _typed(values: pd.Series, kind: str | None) -> tuple[Any, pd.Series]:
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
