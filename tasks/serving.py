"""The MLflow pyfunc flavour. Logged models name this module, so it cannot move."""

import io
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdgain.models.errors import InputError, TransientError
from crowdgain.tasks.config import Columns, Config, as_fields
from crowdgain.tasks.ingest.readings import (
    Fields,
    Keywords,
    Reading,
    flags_in,
    with_keywords,
)
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.cells import as_labels
from crowdgain.tasks.ingest.tables.ids import ids_in
from crowdgain.tasks.model import Model, Schema
from crowdgain.tasks.model.storage import open_model
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.predict import predict

_FUNCTIONS = "CROWDGAIN_LABELING_FUNCTIONS"
_CSV = "crowdgain_csv"  # the attribute of a request's DataFrame that has its text


@dataclass(frozen=True)
class _Served:
    model: Model
    functions: list[str]
    needs_functions: bool  # those that the model was trained with
    sees_all_columns: bool  # MLflow drops those that a signature with inputs does not list

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Rows of features, perhaps with a `votes` column, or rows of item, worker and label.

        The first kind gets an answer for each row, and the second for each item. So does a table
        with the columns of the training votes.
        """
        from mlflow.exceptions import MlflowException
        from mlflow.protos.databricks_pb2 import TEMPORARILY_UNAVAILABLE

        frame = _as_frame(model_input)
        try:
            schema = self.model.schema
            if role := schema.kind.role_of(frame, Columns(**schema.reading.get("columns", {}))):
                return self._labels(None, (), True, **{role: frame})
            if self._is_for_query(frame):
                return self._labels(as_trained=True, votes=frame)
            if reading := self._reading_of(frame):
                return self._by_item(frame, reading)
            return self._by_row(frame)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from error  # a 400
        except TransientError as error:
            raise MlflowException(str(error), TEMPORARILY_UNAVAILABLE) from error  # a 503

    def _is_for_query(self, frame: pd.DataFrame) -> bool:
        """Whether it has columns that the model's query was given, besides ids and features."""
        features = [name for view in self.model.views.values() for name in view.encoder.columns]
        others = frame.columns.difference([*features, *self._item_fields(frame)])
        return bool(others.isin(self.model.schema.reading.get("queried", ())).any())

    def _reading_of(self, frame: pd.DataFrame) -> Reading | None:
        """None unless the request is a table of votes."""
        if not self.model.schema.kind.takes_votes:
            return None
        if {"worker", "label"} <= set(frame.columns):
            return Reading(item=self._item_fields(frame), worker=("worker",), label=("label",))
        for trained in flat_readings(self.model.schema):
            sources = tuple(name for name in trained.sources if name in frame)
            has_fields = {*trained.worker, *trained.label} <= set(frame.columns)
            if trained.format == "wide" and not sources:
                sources = self._columns_of_classes(frame, trained)
            if trained.format == "wide" and sources and not self.sees_all_columns:
                raise InputError(
                    "this model's signature would hide the column of a new worker; send the votes "
                    "as rows of item, worker and label"
                )
            if has_fields and (sources or trained.label):
                return replace(trained, item=self._item_fields(frame), sources=sources)
        return None

    def _columns_of_classes(self, frame: pd.DataFrame, trained: Reading) -> Fields:
        """Those of new workers, in a request that has none of the known ones."""
        known = {*self._known_columns(trained), *self._item_fields(frame)}
        others = (frame[name].astype("str") for name in frame if name not in known)
        labels = (as_labels(cells, "the request") for cells in others)
        classes = self.model.schema.classes
        return tuple(each.name for each in labels if each.isin(classes).any())

    def _by_item(self, frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
        if reading.item:
            frame = frame.assign(item=self._ids(frame, reading.item))
            if not self.model.schema.kind.takes_sets:
                _refuse_repeats(frame, reading)
        elif reading.format == "long":
            raise InputError("the request does not say which item each vote is on; add `item`")
        if reading.format is None:  # the usual columns, which need no telling
            return self._labels(votes=frame)
        as_sent = replace(reading, item=("item",) if reading.item else ()).keywords()
        if reading.format == "long":
            return self._labels(flags=as_sent, votes=frame)
        recalled = as_sent | {"columns": self._known_columns(reading)}
        return self._labels(readings=[recalled], votes=frame)

    def _known_columns(self, reading: Reading) -> list[str]:
        """Any other column of a wide table may be a new worker, as in `crowdgain predict`."""
        columns = ["item", *reading.item]
        for stored in self.model.schema.reading["readings"]:
            columns += stored["columns"]
        for view in self.model.views.values():
            columns += view.encoder.columns
        return columns

    def _by_row(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Rows are numbered, so that two with one id stay two."""
        fields = self._item_fields(frame)
        rows = frame.drop(columns="item", errors="ignore").reset_index(drop=True)
        rows.insert(0, "item", rows.index)
        column = names.find(rows.columns, ["votes", "annotations"])
        if column and self.model.schema.kind.takes_votes and rows[column].notna().any():
            labels = self._labels(votes=rows)
        else:
            has = [r for r, v in self.model.views.items() if set(v.encoder.columns) <= set(rows)]
            labels = self._labels(**dict.fromkeys(has or ["items"], rows))
        labels = labels.iloc[labels["item"].astype(int).argsort()].reset_index(drop=True)
        return labels.assign(item=self._ids(frame, fields)) if fields else labels

    def _item_fields(self, frame: pd.DataFrame) -> Fields:
        """`item`, or else those of training, or else any usual name of an id."""
        schema = self.model.schema
        trained = [flags_in(schema.reading), *flat_readings(schema)]
        for fields in [("item",), *(reading.item for reading in trained)]:
            if fields and set(fields) <= set(frame.columns):
                return fields
        return as_fields(names.find(frame.columns, names.ITEM))

    def _ids(self, frame: pd.DataFrame, fields: Fields) -> Any:
        return ids_in(Table("the request", frame), fields).astype("str").array

    def _labels(
        self,
        flags: Keywords | None = None,
        readings: Sequence[Keywords] = (),
        as_trained: bool = False,
        **sources: Any,
    ) -> pd.DataFrame:
        data = Config().data(**sources, labeling_functions=self.functions)
        if flags:
            data = with_keywords(data, flags)
        reading = self._reading() | {"readings": readings}
        if as_trained:
            reading = self.model.schema.reading | {"functions": reading["functions"]}
        schema = replace(self.model.schema, reading=reading)
        found = predict(replace(self.model, schema=schema), data)
        if found.missing_functions:  # a warning would not reach whoever sent the request
            raise InputError(
                f"the model was trained with the labeling functions "
                f"{quoted(found.missing_functions, 3)}, whose code it does not hold. Before you "
                f"load or serve it, set {_FUNCTIONS} to their `file.py:name`, or to `none` to "
                f"predict without them"
            )
        if schema.kind.has_members and found.notes.votes.dropped["repeated votes"]:
            raise InputError("a worker votes twice on one comparison, in the same order")
        for warning in found.notes.warnings:
            logging.getLogger("crowdgain").warning(warning)
        table = pa.concat_tables(found.labels.tables())
        lists = {
            field.name: table[field.name].to_pylist()
            for field in table.schema
            if pa.types.is_list(field.type)
        }
        return table.to_pandas().assign(**lists)  # JSON takes no arrays

    def _reading(self) -> dict[str, Any]:
        abstain = self.model.schema.reading.get("read", {}).get("abstain")
        functions = self.model.schema.reading.get("functions", []) if self.needs_functions else []
        return {
            "read": {} if abstain is None else {"abstain": abstain},
            "functions": functions,
            "strays": self.model.schema.reading.get("strays", []),
        }


def flat_readings(schema: Schema) -> list[Reading]:
    """Those of the training votes that were in plain columns of a long or a wide table."""
    found = []
    for stored in schema.reading.get("readings", ()):
        reading = Reading.of(stored)
        of_votes = {*reading.worker, *reading.label, *reading.sources}
        if reading.format in ("long", "wide") and of_votes <= set(stored["columns"]):
            has_ids = set(reading.item) <= set(stored["columns"])
            found.append(reading if has_ids else reading.without(["item"]))
    return found


def _refuse_repeats(frame: pd.DataFrame, reading: Reading) -> None:
    """A run keeps the last and warns, but a warning would not reach whoever sent the request."""
    key = ["item", *reading.worker]
    if "probability" in frame:
        key += reading.label
    repeats = frame[frame.duplicated(key)]
    if repeats.empty:
        return
    first = repeats[key].astype("str").iloc[0]
    if reading.format == "wide":
        raise InputError(f"the item {first['item']!r} has two rows")
    if reading.worker:
        worker = first[reading.worker[0]]
        raise InputError(f"the worker {worker!r} votes twice on the item {first['item']!r}")


def _as_frame(request: Any) -> pd.DataFrame:
    """A mapping with one value for each column is one row."""
    if isinstance(request, pd.DataFrame) and _CSV in request.attrs:
        text = io.StringIO(request.attrs[_CSV])
        return pd.read_csv(text, dtype=str, keep_default_na=False, na_values=[""])
    if isinstance(request, dict) and not any(map(np.ndim, request.values())):
        request = [{name: np.asarray(cell).item() for name, cell in request.items()}]
    return pd.DataFrame(request).rename(columns=str)


@cache
def _keep_text_of_csv_requests() -> None:
    """MLflow's server lets pandas guess a CSV request's types, which turns the id 007 into 7.

    It has no setting for that. So its parser is made to attach the text, and gives what it gave.
    """
    from mlflow.pyfunc import scoring_server

    parse = scoring_server.parse_csv_input

    def parse_and_attach(csv_input: Any, schema: Any = None) -> pd.DataFrame:
        frame = parse(csv_input, schema)
        if isinstance(csv_input, io.StringIO):
            frame.attrs[_CSV] = csv_input.getvalue()
        return frame

    scoring_server.parse_csv_input = parse_and_attach


def _load_pyfunc(path: str, model_config: dict[str, Any] | None = None) -> _Served:
    """The code that a model needs is named by whoever serves it, and never by the model."""
    named = [name.strip() for name in os.environ.get(_FUNCTIONS, "").split(",")]
    model = open_model(Path(path), os.environ.get("CROWDGAIN_NETWORK"))
    _keep_text_of_csv_requests()
    return _Served(
        model,
        functions=[name for name in named if name not in ("", "none")],
        needs_functions="none" not in named,
        sees_all_columns=not (model_config or {}).get("lists_inputs"),
    )
