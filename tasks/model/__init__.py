"""A trained model: what `train` makes, `storage` keeps and `predict` applies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from numpy.typing import NDArray

from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.estimates import Audit
from crowdgain.models.sets.fitted import SetFit
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.config import Task
from crowdgain.tasks.encode.encoder import Encoder
from crowdgain.tasks.ingest.types import Types
from crowdgain.tasks.labels import LABELS, Labels


class FeatureModel(NamedTuple):
    encoder: Encoder
    forecaster: Forecaster


@dataclass(frozen=True)
class Model:
    fit: Fit | SetFit
    views: dict[str, FeatureModel]  # by the role of the features: `items`, `view_b`
    workers: pd.Index  # empty where view B is features
    classes: list[str]
    objective: str
    seed: int
    types: Types
    reading: dict[str, Any]  # the training data's `columns` and `read`, and its functions' names
    audit: Audit | None  # of the training items
    task: Task = "single"
    scale: list[float] | None = None  # each class's value, if they are ratings
    settings: dict[str, Any] | None = None  # see `training_settings`; early releases kept none

    def labels(self, ids: pd.Index, posterior: NDArray[Any], n_votes: NDArray[Any]) -> Labels:
        return LABELS[self.task](ids, self.classes, posterior, n_votes, self.scale)

    @property
    def takes_votes(self) -> bool:
        return len(self.workers) > 0
