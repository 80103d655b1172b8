from __future__ import annotations

from typing import Any, Self

import pandas as pd

from crowdgain._estimator import Estimator
from crowdgain._options import TRAINING
from crowdgain._types import KnownLabels, Tables
from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.tensors import Stored
from crowdgain.tasks.model import Model

_NEED_VOTES = {"worker", "label", "sources", "format", "abstain", "exclude_workers"}
_NEED_VOTES |= {"rounds", "folds", "scoring_rule"}


class TwoViewModel(Estimator):
    """Find the classes that two sets of features agree on, with no votes and no labels.

    Each view has a network, and the two are trained to agree on the same item more than on
    different items. A few gold labels name the classes; without them the classes are `cluster_0`,
    `cluster_1` and so on.

    >>> left = pd.DataFrame({"size": [1.0, 1.2, 0.9, 5.0, 5.1, 4.8]})
    >>> right = pd.DataFrame({"sound": ["meow"] * 3 + ["woof"] * 3})
    >>> model = TwoViewModel(2).fit(left, right, gold={0: "cat", 5: "dog"})
    >>> model.labels_.tolist()
    ['cat', 'cat', 'cat', 'dog', 'dog', 'dog']

    The other arguments and the attributes are those of `CrowdModel`, but for `workers_` and
    the audit. The objective is one of the `mig-*`.
    """

    _OPTIONS = (TRAINING - _NEED_VOTES) | {"n_classes"}
    _TAKES_VOTES = False

    def __init__(
        self,
        n_classes: int | None = None,
        objective: str = "mig-kl",
        seed: int = 0,
        *,
        network: Architecture = "auto",
        **options: Any,
    ) -> None:
        super().__init__(
            n_classes=n_classes, objective=objective, seed=seed, network=network, **options
        )

    def fit(self, view_a: Tables, view_b: Tables, gold: KnownLabels | None = None) -> Self:
        """Train on both views, and label their items.

        Args:
            view_a: A table with a row an item, an `item` column and features, or an array of shape
                (n_items, n_features). Without ids the views are matched row by row.
            view_b: The same, with other features.
            gold: A few known labels for each class, as a table of `item` and `label`, or a Series
                or dict by item id.
        """
        self._fit(items=view_a, view_b=view_b, gold=gold)
        return self

    def fit_predict(
        self, view_a: Tables, view_b: Tables, gold: KnownLabels | None = None
    ) -> pd.Series:
        """Call `fit`, and return `labels_`."""
        return self.fit(view_a, view_b, gold).labels_

    def predict_proba(
        self, view_a: Tables | None = None, view_b: Tables | None = None
    ) -> pd.DataFrame:
        """Forecast from either view or both, as a DataFrame of shape (n_items, n_classes)."""
        new = self._predict(items=view_a, view_b=view_b)
        return self._frame(new.labels, new.item_type)

    def predict(self, view_a: Tables | None = None, view_b: Tables | None = None) -> pd.Series:
        """The likeliest classes of `predict_proba`, as a Series of shape (n_items,)."""
        new = self._predict(items=view_a, view_b=view_b)
        return self._labels(new.labels, new.item_type)

    def _restore(self, model: Model, stored: Stored) -> None:
        super()._restore(model, stored)
        self.set_params(n_classes=len(model.schema.classes))
