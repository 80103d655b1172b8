from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import pandas as pd
import torch

from crowdgain._options import config_of, has_integers, in_callers_types, tell
from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.errors import InputError
from crowdgain.models.objectives.scoring import ScoringRule
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest import ingest
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.predict import predict
from crowdgain.tasks.storage import load_model, save_model
from crowdgain.tasks.train import History, Model, labels_in_input_order, settings_of, train_model


class CrowdModel:
    """Learn a feature model h_A and a vote aggregator h_B from each other, without ground truth.

    Each is trained to agree with the other on the same item more than on different items, and the
    posterior is their normalised product, h_A * h_B / p.

    >>> votes = pd.DataFrame({"ann": ["cat", "dog", "dog"], "bo": ["cat", "dog", "cat"],
    ...                       "cy": ["cat", "dog", "dog"]})
    >>> CrowdModel().fit(votes).posterior_.idxmax(axis=1).tolist()
    ['cat', 'dog', 'dog']

    Args:
        objective: `auto`, `mig-kl`, `mig-reverse-kl`, `mig-pearson`, `mig-hellinger`, `mig-tvd`,
            `lsr`, `brier`, `spherical`, `majority`, or your own proper scoring rule.
        seed: The same seed gives the same labels.
        network: h_A: `auto`, `linear`, `mlp`, an `nn.Module` from features to class logits, or a
            function of (n_features, n_classes) that makes one.
        prior: The known class balance, by name or in class order. Learned if None.
        classes: All the classes, in order. Also names the numbers of a label matrix.
        options: Keys of the config's `model`, `columns` and `read` sections, such as `device`,
            `text_encoder` or `features`.

    Attributes:
        posterior_: A row a training item and a column a class. h_A is out of fold here.
        prior_: The class balance.
        choices_: What training decided, and why.
        warnings_: What to check before trusting the labels, as the command line's summary says it.
        history_: The gain of each epoch of each stage.
    """

    posterior_: pd.DataFrame
    history_: dict[str, list[float]]

    def __init__(
        self,
        objective: str | ScoringRule = "auto",
        seed: int = 0,
        *,
        network: Architecture = "auto",
        prior: Any = None,
        classes: Any = None,
        **options: Any,
    ) -> None:
        self.objective, self.seed = objective, seed
        chosen = {"objective": objective, "network": network}
        self._objects = {
            name: value for name, value in chosen.items() if not isinstance(value, str)
        }
        named = {name: value for name, value in chosen.items() if name not in self._objects}
        self._config = config_of(seed=seed, prior=prior, classes=classes, **named, **options)
        self._model: Model | None = None
        self._integer_classes = False

    def fit(self, votes: Any, items: Any = None, gold: Any = None) -> Self:
        """Train on votes in any form that `read_votes` takes.

        `items` has an `item` column and features. `gold` has a few known labels, as a table of
        `item` and `label`, a Series or a dict; those items keep them.
        """
        config = self._config.model_copy(update={"seed": self.seed})
        if isinstance(self.objective, str):
            config.objective = config_of(objective=self.objective).objective
        settings, history = settings_of(config, **self._objects), History()
        inputs = ingest(config, votes=votes, items=items, gold=gold)
        tell(inputs.notes)
        with TemporaryDirectory() as scratch:
            encoded = encode(inputs, config.model, Path(scratch))
            trained = train_model(encoded, settings, history)
        fit = trained.model.fit
        tell(Notes(warnings=fit.warnings))
        fit = replace(fit, warnings=[*inputs.notes.warnings, *fit.warnings])
        self._model, self.history_ = replace(trained.model, fit=fit), history.gains
        self._integer_classes = has_integers(votes, "label")
        labels = labels_in_input_order(inputs, encoded, trained)
        self.posterior_ = in_callers_types(
            labels.frame(), has_integers(votes, "item"), self._integer_classes
        )
        return self

    def predict_proba(self, items: Any = None, votes: Any = None) -> pd.DataFrame:
        """Forecast from features, votes or both, in the shape of `posterior_`.

        Without `votes` they are taken to be unknown. With them, an item that has none is one on
        which no rule fired. Workers who are new to the model count as its average worker. For the
        training items use `posterior_`: here h_A has already seen their votes, and is too sure.
        """
        prediction = predict(self._fitted(), self._config, items=items, votes=votes)
        tell(prediction.notes)
        integer_items = has_integers(items if items is not None else votes, "item")
        return in_callers_types(prediction.labels.frame(), integer_items, self._integer_classes)

    @property
    def prior_(self) -> pd.Series:
        model = self._fitted()
        frame = pd.DataFrame([model.fit.aggregator.prior.tolist()], ["prior"], model.classes)
        return in_callers_types(frame, False, self._integer_classes).iloc[0]

    @property
    def choices_(self) -> dict[str, str]:
        return dict(self._fitted().fit.choices)

    @property
    def warnings_(self) -> list[str]:
        return list(self._fitted().fit.warnings)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model, its feature encoder and `posterior_` as JSON and safetensors."""
        model, tensors = self._fitted(), {}
        extra: dict[str, Any] = {"integer_classes": self._integer_classes}
        if hasattr(self, "posterior_"):
            extra |= {"items": self.posterior_.index.tolist(), "history": self.history_}
            tensors["posterior"] = torch.tensor(self.posterior_.to_numpy())
        save_model(model, Path(folder), extra, tensors)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], network: Architecture | None = None) -> Self:
        """Read what `save` or `crowdgain run` wrote. Your own `network` must be passed again."""
        model, saved, tensors = load_model(Path(folder), network)
        self = cls(
            "auto" if model.objective == "custom" else model.objective,
            model.seed,
            network=network or "auto",
        )
        self._model, self._integer_classes = model, saved.get("integer_classes", False)
        if "posterior" in tensors:
            frame = pd.DataFrame(
                tensors["posterior"].numpy(), pd.Index(saved["items"], name="item"), model.classes
            )
            self.posterior_, self.history_ = (
                in_callers_types(frame, False, self._integer_classes),
                saved["history"],
            )
        return self

    def _fitted(self) -> Model:
        if self._model is None:
            raise InputError("this model is not fitted: call fit first")
        return self._model
