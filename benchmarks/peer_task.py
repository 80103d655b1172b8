"""A set in the form that the other libraries take."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import sparse
from sets import Set

from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.ingest.tables import Table

Matrix = np.ndarray | sparse.csr_array


@dataclass(frozen=True)
class Task:
    """A set as numbers, with exactly the features that crowdgain's encoder makes."""

    votes: pd.DataFrame  # task, worker and label, numbered from 0
    ids: pd.Index
    classes: list[str]
    x: Matrix | None
    test_x: Matrix | None

    @classmethod
    def of(cls, data: Set) -> Task:
        inputs = ingest(Config().data(votes=data.votes, items=data.items))
        votes = pd.DataFrame(
            {
                "task": inputs.ids.get_indexer(data.votes["item"]),
                "worker": pd.factorize(data.votes["worker"])[0],
                "label": pd.Index(inputs.classes).get_indexer(data.votes["label"]),
            }
        )
        if not inputs.plans:
            return cls(votes, inputs.ids, inputs.classes, None, None)
        with TemporaryDirectory() as scratch:
            encoder = encode(inputs, Config().model, Path(scratch)).views["items"].encoder

        def matrix(items: pd.DataFrame | None) -> Matrix | None:
            if items is None:
                return None
            features = encoder.transform(Table(data.name, items), Encoding())
            if features.sparse.shape[1]:
                return sparse.hstack([features.dense, features.sparse], format="csr")
            return features.dense * features.n_curved**0.5  # the peers expect unit variance

        return cls(votes, inputs.ids, inputs.classes, matrix(data.items), matrix(data.test_items))

    @property
    def matrix(self) -> np.ndarray:
        matrix = np.full((len(self.ids), self.votes["worker"].max() + 1), -1)
        matrix[self.votes["task"], self.votes["worker"]] = self.votes["label"]
        return matrix
