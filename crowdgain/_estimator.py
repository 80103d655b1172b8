"""What `CrowdModel` and `TwoViewModel` share: the steps, and scikit-learn's conventions."""

from __future__ import annotations

import inspect
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import replace
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from crowdgain._options import READING, as_json, config_of, tell, warn_of_unused
from crowdgain._types import Location
from crowdgain.models.classifiers.networks import Architecture
from crowdgain.models.errors import InputError
from crowdgain.models.tensors import Stored
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.stored import as_keywords, training_settings
from crowdgain.tasks.encode import encode
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.ingest.tables.types import ValueType, restored, value_type
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.model import Model, Schema
from crowdgain.tasks.model.files import reading
from crowdgain.tasks.model.storage import load_model, save_model
from crowdgain.tasks.notes import Notes, quoted
from crowdgain.tasks.predict import Prediction, as_in_training, predict
from crowdgain.tasks.train import TrainingResult, train
from crowdgain.tasks.train.progress import ShownProgress
from crowdgain.tasks.train.settings import settings_of

_MAX_SHOWN_CLASSES = 12


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "labels_")` is False before `fit`."""


class Estimator:
    _OPTIONS: ClassVar[Collection[str]]  # those that have an effect
    _TAKES_VOTES: ClassVar[bool]

    objective: Any
    seed: int
    network: Architecture
    posterior_: pd.DataFrame
    history_: dict[str, list[float]]

    def __init__(self, **params: Any) -> None:
        self._options: dict[str, Any] = {}
        self._model: Model | None = None
        self._run_reading: dict[str, Any] = {}  # how the run that stored this model read its files
        self._lacks_settings = False
        self._own_rule = False
        self._labelled: Labels | None = None  # the training items
        self.set_params(**params)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments that would make the same model again, as `sklearn.base.clone` needs."""
        return {name: getattr(self, name) for name in self._defaults()} | self._options

    def set_params(self, **params: Any) -> Self:
        """Change arguments for the next `fit`."""
        self._config(params)
        warn_of_unused(params, self._OPTIONS, f"on {type(self).__name__}")
        named = self._defaults()
        for name, value in params.items():
            if name in named:
                setattr(self, name, value)
            else:
                self._options[name] = value
        return self

    @property
    def classes_(self) -> NDArray[Any]:
        """The classes, in the order of `posterior_`'s columns and in the type of your labels."""
        schema = self._schema()
        return np.asarray(restored(pd.Index(schema.classes), schema.types.label))

    @property
    def labels_(self) -> pd.Series:
        """Each training item's label, with ids and classes in the types that you gave."""
        return self._labels(self._training_labels(), self._schema().types.item)

    @property
    def prior_(self) -> pd.Series:
        return pd.Series(self._fitted().fit.prior.tolist(), self.classes_, name="prior")

    @property
    def choices_(self) -> dict[str, str]:
        return dict(self._fitted().fit.choices)

    @property
    def warnings_(self) -> list[str]:
        return list(self._fitted().fit.warnings)

    def save(self, folder: Location) -> None:
        """Write the model, its feature encoders and `posterior_` as JSON and safetensors."""
        model = self._fitted()
        extra = self._extras()
        tensors = {}
        if labels := self._labelled:
            extra |= {"items": labels.ids.tolist(), "n_votes": labels.n_votes.tolist()}
            extra["history"] = self.history_
            tensors["posterior"] = torch.tensor(labels.posterior)
            tensors["labels"] = torch.tensor(labels.decided)
        save_model(model, Path(folder), Stored(extra, tensors))

    @classmethod
    def load(cls, folder: Location, network: Architecture | None = None) -> Self:
        """Read what `save` or `crowdgain run` wrote, with the settings that trained it.

        No code is stored, so your own `network` must be passed again, and your own scoring rule
        set again before another `fit`.
        """
        model, stored = load_model(Path(folder), network)
        if model.schema.kind.takes_votes != cls._TAKES_VOTES:
            other = "TwoViewModel" if cls._TAKES_VOTES else "CrowdModel"
            raise InputError(f"{folder}: this is not a {cls.__name__}; open it with {other}.load")
        objective = "auto" if model.objective == "custom" else model.objective
        self = cls(objective=objective, seed=model.seed)
        with reading(Path(folder)):
            self._restore(model, stored)
        if network is not None:
            self.set_params(network=network)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        changed = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults.get(name))
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(text)}</td></tr>'
            for name, text in self._overview()
        )
        return f"<div><code>{escape(repr(self))}</code><table>{rows}</table></div>"

    def _overview(self) -> list[tuple[str, str]]:
        if self._model is None:
            return [("Status", "not fitted")]
        rows = [("Classes", quoted(self._schema().classes, _MAX_SHOWN_CLASSES))]
        if self._TAKES_VOTES:
            audit = self._model.audit
            rows.append(("Accuracy", str(audit.accuracy) if audit else "unknown; see audit()"))
            if audit and "macro_f1" in audit.more:
                rows.append(("Macro-F1", audit.more["macro_f1"].as_decimals()))
            rows.append(("Workers", f"{len(self._schema().workers):,}"))
        if labels := self._labelled:
            size, confidence = len(labels), labels.confidence().mean()
            rows.append(("Items", f"{size:,}, with a mean confidence of {confidence:.2f}"))
        return rows + [("Warning", warning) for warning in self.warnings_]

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        parameters = inspect.signature(cls).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is not p.VAR_KEYWORD}

    def _config(self, params: dict[str, Any] | None = None) -> Config:
        """A network, a scoring rule or a table may be an object, which no config can hold."""
        params = self.get_params() if params is None else params
        return config_of({name: value for name, value in params.items() if not _is_object(value)})

    def _fit(self, **sources: Any) -> tuple[Inputs, TrainingResult]:
        config = self._config()
        objective = self.objective if callable(self.objective) else config.objective
        settings = settings_of(config.model, objective, config.seed, self.network)
        self._warn_of_lost_settings()
        if _is_object(known := self.get_params().get("known_accuracy")):
            sources["known_accuracy"] = known
        inputs = as_in_training(ingest, config.data(**sources), self._run_reading)
        tell(inputs.notes)
        if (classes := self.get_params().get("classes")) is not None:
            types = inputs.types._replace(label=value_type(pd.Index(classes)))
            inputs = replace(inputs, types=types)
        with TemporaryDirectory() as scratch:
            encoded = encode(inputs, config.model, Path(scratch))
            with ShownProgress() if config.model.fine_tune else nullcontext() as progress:
                trained = train(encoded, settings, progress)
        fit = trained.model.fit
        tell(Notes(warnings=fit.warnings))
        fit = replace(fit, warnings=[*inputs.notes.warnings, *fit.warnings])
        self._model = replace(trained.model, fit=fit)
        self.history_ = trained.gains
        self._keep(trained.labels().in_memory())
        return inputs, trained

    def _warn_of_lost_settings(self) -> None:
        notes = Notes()
        if self._lacks_settings:
            notes.warn(
                "an earlier release stored this model without its settings, such as `prior` and "
                "`penalty`; this fit has the defaults, unless you gave them to set_params"
            )
        if self._own_rule and self.objective == "auto" and not self._options.get("scoring_rule"):
            notes.warn(
                "this model was trained with your own scoring rule, whose code is not stored, and "
                "this fit has the objective `auto`; give the rule to set_params(objective=...)"
            )
        tell(notes)
        self._lacks_settings = self._own_rule = False

    def _predict(self, **sources: Any) -> Prediction:
        prediction = predict(self._fitted(), self._config().data(**sources))
        tell(prediction.notes)
        return prediction

    def _labels(self, labels: Labels, item_type: ValueType) -> pd.Series:
        index = restored(labels.ids.rename("item"), item_type)
        return pd.Series(labels.chosen(self.classes_), index, name="label")

    def _training_labels(self) -> Labels:
        self._fitted()
        if self._labelled is None:
            raise NotFittedError(
                "this model was stored without its training items; a run has them in "
                "labels.csv and workers.csv"
            )
        return self._labelled

    def _keep(self, labels: Labels) -> None:
        self._labelled = labels
        self.posterior_ = self._frame(labels, self._schema().types.item)

    def _frame(self, labels: Labels, item_type: ValueType) -> pd.DataFrame:
        frame = labels.frame()
        frame.index, frame.columns = restored(frame.index, item_type), pd.Index(self.classes_)
        return frame

    def _extras(self) -> dict[str, Any]:
        config = self._config()
        options = config.columns.model_dump(exclude_defaults=True)
        options |= config.read.model_dump(exclude_defaults=True)
        params = self.get_params()
        classes = params.get("classes")
        listed = None if classes is None else as_json(list(classes))
        settings = training_settings(config.model, as_json(params.get("prior")), listed)
        if known := (self._schema().settings or {}).get("known_accuracy"):
            settings["known_accuracy"] = known
        return {
            "options": options,
            "run_reading": self._run_reading,
            "settings": None if self._lacks_settings else settings,
        }

    def _restore(self, model: Model, stored: Stored) -> None:
        self._model = model
        saved, tensors = stored
        self.set_params(**{k: v for k, v in saved.get("options", {}).items() if k in READING})
        self.set_params(**as_keywords(model.schema.settings or {}))
        self._lacks_settings = model.schema.settings is None
        self._own_rule = model.objective == "custom"
        is_from_run = "options" not in saved
        self._run_reading = model.schema.reading if is_from_run else saved.get("run_reading", {})
        if "posterior" in tensors:
            ids, posterior = pd.Index(saved["items"]).astype("str"), tensors["posterior"]
            # Up to format version 4, a label was always the likeliest.
            decided = tensors.get("labels", model.fit.likeliest(posterior))
            n_votes = saved.get("n_votes") or np.zeros(len(ids))
            self._keep(model.schema.labels(ids, posterior, decided, n_votes))
            self.history_ = saved["history"]

    def _fitted(self) -> Model:
        if self._model is None:
            raise NotFittedError("this model is not fitted: call fit first")
        return self._model

    def _schema(self) -> Schema:
        return self._fitted().schema


def _is_object(value: Any) -> bool:
    return callable(value) or isinstance(value, pd.DataFrame)
