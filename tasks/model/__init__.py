"""A trained model: what `train` makes, `storage` keeps and `predict` applies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.estimates import Audit
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.encode.encoder import Encoder
from crowdgain.tasks.ingest.types import Types


class FeatureModel(NamedTuple):
    encoder: Encoder
    forecaster: Forecaster


@dataclass(frozen=True)
class Model:
    fit: Fit
    views: dict[str, FeatureModel]  # by the role of the features: `items`, `view_b`
    workers: pd.Index  # empty where view B is features
    classes: list[str]
    objective: str
    seed: int
    types: Types
    reading: dict[str, Any]  # the training data's `columns` and `read`, and its functions' names
    audit: Audit | None  # of the training items

    @property
    def takes_votes(self) -> bool:
        return len(self.workers) > 0
