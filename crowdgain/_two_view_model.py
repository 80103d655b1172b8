from __future__ import annotations

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import pandas as pd

from crowdgain._options import config_of, has_integers, in_callers_types, tell
from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.errors import InputError
from crowdgain.models.settings import Observer
from crowdgain.tasks.train import settings_of
from crowdgain.tasks.two_views import TwoViews, ingest_two_views, train_two_views


class TwoViewModel:
    """Find the classes that two sets of features agree on, with no votes and no labels.

    Two networks, one a view, are trained to maximise MIG^f against each other. A few gold labels
    name the classes; without them the classes are `cluster_0`, `cluster_1` and so on.

    >>> left = pd.DataFrame({"size": [1.0, 1.2, 0.9, 5.0, 5.1, 4.8]})
    >>> right = pd.DataFrame({"sound": ["meow"] * 3 + ["woof"] * 3})
    >>> model = TwoViewModel(2).fit(left, right, gold={0: "cat", 5: "dog"})
    >>> model.posterior_.idxmax(axis=1).tolist()
    ['cat', 'cat', 'cat', 'dog', 'dog', 'dog']

    The other arguments are those of `CrowdModel`; the objective is one of the `mig-*`.
    """

    posterior_: pd.DataFrame

    def __init__(
        self,
        n_classes: int | None = None,
        objective: str = "mig-kl",
        seed: int = 0,
        *,
        network: Architecture = "auto",
        **options: Any,
    ) -> None:
        self._objects = {} if isinstance(network, str) else {"network": network}
        named = None if self._objects else network
        self._config = config_of(
            n_classes=n_classes, objective=objective, seed=seed, network=named, **options
        )
        self._model: TwoViews | None = None

    def fit(self, view_a: Any, view_b: Any, gold: Any = None) -> Self:
        """Each view is a table with an `item` column, or a table or array matched row by row."""
        inputs = ingest_two_views(self._config, items=view_a, view_b=view_b, gold=gold)
        tell(inputs.notes)
        settings = settings_of(self._config, **self._objects)
        with TemporaryDirectory() as scratch:
            self._model, labels = train_two_views(
                inputs, self._config, settings, Path(scratch), Observer()
            )
        self.posterior_ = in_callers_types(labels.frame(), has_integers(view_a, "item"), False)
        return self

    def predict_proba(self, view_a: Any = None, view_b: Any = None) -> pd.DataFrame:
        """Forecast from either view or both."""
        prediction = self._fitted().predict(self._config, items=view_a, view_b=view_b)
        tell(prediction.notes)
        integer_items = has_integers(view_a if view_a is not None else view_b, "item")
        return in_callers_types(prediction.labels.frame(), integer_items, False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write both networks and their encoders as JSON and safetensors."""
        self._fitted().save(Path(folder))

    @classmethod
    def load(cls, folder: str | os.PathLike[str], network: Architecture | None = None) -> Self:
        model = TwoViews.load(Path(folder), network)
        self = cls(len(model.classes), network=network or "auto")
        self._model = model
        return self

    def _fitted(self) -> TwoViews:
        if self._model is None:
            raise InputError("this model is not fitted: call fit first")
        return self._model
