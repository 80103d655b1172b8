"""The third step: fit a model to encoded data, and label the items."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training import loop
from crowdgain.models.training.cotraining import cotrain
from crowdgain.models.training.doubts import doubts
from crowdgain.models.training.fitted import Fit
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.model import FeatureModel, Model

_Fitted = tuple[Fit, dict[str, Forecaster], Tensor | None]


@dataclass(frozen=True)
class Trained:
    data: Encoded
    model: Model
    posterior: Tensor  # in the encoded order of the items
    lift: Tensor | None  # what the features add to the log posterior; out of fold beside votes
    gains: dict[str, list[float]]  # of each epoch, by stage

    def labels(self, ids: pd.Index) -> Labels:
        """In the order of the input, whose `ids` these are."""
        order, votes = self.data.input_order, self.data.problem.votes
        n_votes = votes.per_item[order].long().numpy()
        return Labels(ids, self.data.classes, self.posterior[order].numpy(), n_votes)


def train(data: Encoded, settings: Settings, observer: Observer | None = None) -> Trained:
    problem, observer = data.problem, observer or Observer()
    against = _against_features if "view_b" in data.features else _against_votes
    fit, forecasters, lift = against(data, settings, observer)
    posterior = fit.posterior(problem.votes, lift, problem.gold)
    if len(problem.votes) and settings.objective != "majority":
        fit = replace(fit, warnings=[*fit.warnings, *doubts(problem, posterior, data.classes)])
    views = {role: FeatureModel(data.encoders[role], each) for role, each in forecasters.items()}
    name = settings.objective if isinstance(settings.objective, str) else "custom"
    model = Model(fit, views, data.workers, data.classes, name, settings.seed, data.types)
    return Trained(data, model, posterior, lift, observer.gains)


def _against_votes(data: Encoded, settings: Settings, observer: Observer) -> _Fitted:
    fit, lift = loop.train(data.problem, data.features.get("items"), settings, observer)
    return fit, {"items": fit.forecaster} if fit.forecaster else {}, lift


def _against_features(data: Encoded, settings: Settings, observer: Observer) -> _Fitted:
    a, b, problem = data.features["items"], data.features["view_b"], data.problem
    pair = cotrain((a, b), len(data.classes), problem.gold, problem.prior, settings, observer)
    everyone = torch.arange(len(data.ids))
    lift = pair.a.lift(a, everyone) + pair.b.lift(b, everyone)
    return Fit.without_votes(pair.prior, pair.a), {"items": pair.a, "view_b": pair.b}, lift
