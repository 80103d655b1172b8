"""What a logged model takes and returns, and an example of a request."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

from crowdgain.tasks.evaluate import Results
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.items.features import Plan
from crowdgain.tasks.ingest.tables import names
from crowdgain.tasks.ingest.tables.set_text import shown
from crowdgain.tasks.ingest.votes.blocks import at_hand, first_of
from crowdgain.tasks.serving import flat_readings

_EXAMPLE_ROWS = 2
_LOOKED_AT = 10_000  # ids
_VOTES = {"votes": "string", "annotations": "string", "worker": "string", "label": "string"}
_OUTPUT_TYPES = {"string": "string", "float": "float", "double": "double", "int64": "long"}
_INTEGER = r"-?\d+"
_NO_TEXT_TO_PANDAS = r"(?i)-?\d+(\.\d+)?|true|false"


class _Column(NamedTuple):
    type: Any  # in the signature
    cells: pd.Series  # some from training, as text and without blanks

    @property
    def is_refused(self) -> bool:
        """Whether MLflow would refuse the column as pandas reads it."""
        pattern = {"double": _INTEGER, "string": _NO_TEXT_TO_PANDAS}.get(str(self.type))
        return bool(pattern and len(self.cells) and self.cells.str.fullmatch(pattern).all())


def signature_and_example(
    results: Results, needs_inputs: bool = False
) -> tuple[ModelSignature, pd.DataFrame]:
    """Every input is optional, since a request may have features, votes or both.

    MLflow drops a column that is not listed, and reads CSV only if every type is a plain one. So
    `votes` is listed as text, which lets a JSON object through too. Numbers are doubles even where
    they were whole, or MLflow would cut 2.9 to 2 and refuse a blank.

    None of the plain types takes both integers and text. So where the training data has integers
    no inputs are listed, and the model checks a request itself. Nor are they for a wide table,
    where any column may be a new worker, or for a query. That does not hold if the registry
    `needs_inputs`.
    """
    inputs = results.inputs
    if inputs.kind.has_members:
        return _of_members(results, needs_inputs)
    ids = first_of(inputs.ids, _LOOKED_AT)
    columns = {"item": _Column("string", ids.to_series())}
    cells: dict[str, Any] = {"item": ids[:_EXAMPLE_ROWS]}
    for role, items in inputs.items.items():
        view = results.model.views.get(role)
        used = view.encoder.columns if view else []
        plan = inputs.plans.get(role, Plan())
        kinds = {column: kind for kind, columns in plan.columns.items() for column in columns}
        columns |= _id_columns(sorted(items.id_columns), ids)
        sample = items.sample().frame
        for name in items.columns if inputs.provenance.functions else used:
            values = sample[name].dropna().astype(object)
            values = values[[not isinstance(cell, str) or cell != "" for cell in values]]
            columns[name], few = _typed(values, kinds.get(name))
            cells[name] = np.resize(few.to_numpy(), len(cells["item"])) if len(few) else None
    example = pd.DataFrame(cells)
    if inputs.kind.takes_votes:
        for name, column in _vote_columns(results, ids).items():
            columns.setdefault(name, column)
        if not results.model.views:
            example = _first_votes(inputs)
    example.columns = example.columns.astype(object)  # MLflow fails on pandas 3.0's own kind

    is_wide = any(reading.format == "wide" for reading in flat_readings(results.model.schema))
    is_refused = any(column.is_refused for column in columns.values())
    if not needs_inputs and (is_wide or is_refused or inputs.provenance.queried):
        return ModelSignature(None, _answer(results)), example
    types = {name: column.type for name, column in columns.items()}
    types |= {
        name: "string" for name in [*names.ITEM, *inputs.provenance.queried] if name not in types
    }
    request = [ColSpec(kind, name, required=False) for name, kind in types.items()]
    return ModelSignature(Schema(request), _answer(results)), example


def _of_members(results: Results, needs_inputs: bool) -> tuple[ModelSignature, pd.DataFrame]:
    """Such a kind reads a request as it reads a file, whichever columns that has."""
    example = results.inputs.kind.votes_table(at_hand(results.inputs.votes).head(_EXAMPLE_ROWS))
    example.columns = example.columns.astype(object)
    features = [column for view in results.model.views.values() for column in view.encoder.columns]
    listed = [
        ColSpec("string", name, required=False) for name in dict.fromkeys([*example, *features])
    ]
    return ModelSignature(Schema(listed) if needs_inputs else None, _answer(results)), example


def _id_columns(fields: Sequence[str], ids: pd.Index) -> dict[str, _Column]:
    """An id of several columns has their cells, with a bar between."""
    if len(fields) < 2:
        return dict.fromkeys(fields, _Column("string", ids.to_series()))
    parts = ids.to_series().str.split(" | ", regex=False)
    return {
        name: _Column("string", parts.str.get(number).dropna().astype("str"))
        for number, name in enumerate(fields)
    }


def _vote_columns(results: Results, ids: pd.Index) -> dict[str, _Column]:
    """The usual ones, and those that the training files had."""
    nothing = pd.Series(dtype="str")
    workers = _Column("string", results.model.schema.workers.to_series())
    labels = _Column("string", pd.Series(results.inputs.classes, dtype="str"))
    columns = {name: _Column(kind, nothing) for name, kind in _VOTES.items()}
    columns |= {"worker": workers, "label": labels, "probability": _Column("double", nothing)}
    for reading in flat_readings(results.model.schema):
        columns |= _id_columns(reading.item, ids)
        columns |= dict.fromkeys(reading.worker, workers)
        columns |= dict.fromkeys([*reading.label, *reading.sources], labels)
    return columns


def _answer(results: Results) -> Schema:
    table = results.model.schema.no_labels().table()
    a_list = Array(DataType.string)
    return Schema([ColSpec(_OUTPUT_TYPES.get(str(f.type), a_list), f.name) for f in table.schema])


def _typed(values: pd.Series, kind: str | None) -> tuple[_Column, pd.Series]:
    """A column of the items, and a few of its values in the signature's type."""
    few = values.iloc[:_EXAMPLE_ROWS]
    anything = _Column(AnyType(), pd.Series(dtype="str"))
    if kind == "embedding":
        as_lists = few.map(lambda cell: cell if isinstance(cell, str) else list(map(float, cell)))
        return anything, as_lists
    if kind == "image" and any(isinstance(cell, dict) for cell in few):
        return anything, few.iloc[:0]
    if kind == "number" and pd.to_numeric(values, errors="coerce").notna().all():
        return _Column("double", values.astype("str")), few.astype(float)
    return _Column("string", values.astype("str")), few.astype("str")


def _first_votes(inputs: Inputs) -> pd.DataFrame:
    votes = at_hand(inputs.votes)
    first = votes[votes["item"] == votes["item"].iloc[0]].iloc[:100].reset_index(drop=True)
    first = first.astype(dict.fromkeys(("item", "worker", "label"), "str"))
    return first.assign(label=first["label"].map(shown))
