"""The MLflow pyfunc flavour. Logged models name this module, so it cannot move."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest import names
from crowdgain.tasks.model import Model
from crowdgain.tasks.model.storage import open_model
from crowdgain.tasks.predict import predict


@dataclass(frozen=True)
class _Served:
    model: Model

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Rows of features, perhaps with a `votes` column, or rows of item, worker and label."""
        frame = pd.DataFrame(model_input)
        columns = [str(column) for column in frame.columns]
        voted = names.find(columns, ["votes", "annotations"]) or {"worker", "label"} <= set(columns)
        views = {
            r: frame
            for r, view in self.model.views.items()
            if set(view.encoder.columns) <= set(columns)
        }
        sources = (
            {"votes": frame} if voted and self.model.takes_votes else views or {"items": frame}
        )
        try:
            labels = predict(self.model, Config().data(**sources)).labels
        except InputError as error:
            from mlflow.exceptions import MlflowException

            raise MlflowException.invalid_parameter_value(str(error)) from error  # a 400, not a 500
        return pa.concat_tables(labels.tables()).to_pandas()


def _load_pyfunc(path: str) -> _Served:
    return _Served(open_model(Path(path), os.environ.get("CROWDGAIN_NETWORK")))
