"""The MLflow pyfunc flavour. Logged models name this module, so it cannot move."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from crowdgain.models.errors import InputError
from crowdgain.models.settings import Spread, in_process
from crowdgain.tasks.callables import load_object
from crowdgain.tasks.config import Config
from crowdgain.tasks.predict import Prediction, predict
from crowdgain.tasks.reading import names
from crowdgain.tasks.storage import load_model, model_kind
from crowdgain.tasks.train import Model
from crowdgain.tasks.two_views import TwoViews


def open_model(folder: Path, network: str | None) -> Model | TwoViews:
    """Either kind of model, from its folder or from the run's folder around it."""
    if not (folder / "model.json").exists() and (folder / "model" / "model.json").exists():
        folder = folder / "model"
    module = load_object(network) if network and ":" in network else None
    return (
        TwoViews.load(folder, module)
        if model_kind(folder) == "two-views"
        else load_model(folder, module)[0]
    )


def apply_model(
    model: Model | TwoViews, config: Config, spread: Spread = in_process, **objects: Any
) -> Prediction:
    if isinstance(model, TwoViews):
        return model.predict(config, **objects)
    return predict(model, config, spread, **objects)


@dataclass(frozen=True)
class _Served:
    model: Model | TwoViews

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Rows of features, perhaps with a `votes` column, or rows of item, worker and label."""
        frame = pd.DataFrame(model_input)
        columns = [str(column) for column in frame.columns]
        voted = names.find(columns, ["votes", "annotations"]) or {"worker", "label"} <= set(columns)
        if isinstance(self.model, TwoViews):
            views = zip(("items", "view_b"), self.model.views, strict=True)
            objects = {
                role: frame for role, (encoder, _) in views if set(encoder.columns) <= set(columns)
            }
        else:
            objects = {"votes" if voted else "items": frame}
        try:
            return pa.concat_tables(
                apply_model(self.model, Config(), **objects).labels.tables()
            ).to_pandas()
        except InputError as error:
            from mlflow.exceptions import MlflowException

            raise MlflowException.invalid_parameter_value(str(error)) from error  # a 400, not a 500


def _load_pyfunc(path: str) -> _Served:
    return _Served(open_model(Path(path), os.environ.get("CROWDGAIN_NETWORK")))
