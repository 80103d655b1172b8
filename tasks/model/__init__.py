"""A trained model: what `train` makes, `storage` keeps and `predict` applies."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.fits.fit import Fit
from crowdgain.models.gold.estimates import Audit
from crowdgain.models.tensors import Stored
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.ingest.tables.types import Types
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.labels import Labels


@dataclass(frozen=True)
class Schema:
    """What a model keeps of its training data, to read new data and to name its results."""

    kind: Kind
    classes: list[str]
    scale: list[float] | None  # each class's value, if they are ratings
    workers: pd.Index
    types: Types
    reading: dict[str, Any]  # the config's `columns` and `read`, and what was found in the files
    settings: dict[str, Any] | None  # see `training_settings`; early releases kept none

    def labels(self, ids: pd.Index, posterior: Any, decided: Any, n_votes: Any) -> Labels:
        """Tensors will do."""
        n_votes = np.asarray(n_votes).astype(np.int64)
        return self.kind.labels_type(
            ids, self.classes, np.asarray(posterior), np.asarray(decided), n_votes, self.scale
        )

    def no_labels(self) -> Labels:
        posterior = np.zeros((0, len(self.classes)), np.float32)
        decided = self.kind.labels_type.likeliest(posterior)
        return self.labels(pd.Index([], dtype="str"), posterior, decided, np.zeros(0))


class Encoder(Protocol):
    """Turns rows of items into what h_A reads, such as numbers or the texts themselves."""

    @property
    def columns(self) -> list[str]: ...

    @property
    def needs_transformers(self) -> bool: ...

    def transform(self, table: Table, encoding: Any) -> Any:
        """`encoding` is the `Encoding` of the pass that this table is part of."""

    def stored(self) -> Stored: ...


class FeatureModel(NamedTuple):
    encoder: Encoder
    forecaster: Forecaster


@dataclass(frozen=True)
class Model:
    schema: Schema
    fit: Fit
    views: dict[str, FeatureModel]  # by the role of their items: `items`, `view_b`
    objective: str
    seed: int
    audit: Audit | None  # of the training items
    fine_tuned: FeatureModel | None = None  # the view `items` too, unless it forecast worse

    @property
    def h_a(self) -> Forecaster | None:
        return self.views["items"].forecaster if self.views else None

    @property
    def needs_transformers(self) -> bool:
        return any(view.encoder.needs_transformers for view in self.views.values())
