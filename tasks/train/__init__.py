"""The third step: fit a model to encoded data, and label the items."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.blocks import Column
from crowdgain.models.classifiers.forecaster import Forecaster
from crowdgain.models.estimates import Audit
from crowdgain.models.problem import Problem
from crowdgain.models.sets import training as sets
from crowdgain.models.sets.ballots import SetProblem
from crowdgain.models.sets.doubts import doubts_of_sets
from crowdgain.models.sets.fitted import SetFit
from crowdgain.models.sets.gold import use_gold_sets
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.stored_votes import StoredVotes
from crowdgain.models.threads import threads_for
from crowdgain.models.training import loop
from crowdgain.models.training.cotraining import cotrain
from crowdgain.models.training.doubts import doubts
from crowdgain.models.training.fitted import Fit
from crowdgain.models.training.gold import use_gold
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.model import FeatureModel, Model
from crowdgain.tasks.stored_labels import StoredLabels


class _Fitted(NamedTuple):
    fit: Fit | SetFit
    forecasters: dict[str, Forecaster]  # by role
    lift: Tensor | None
    posterior: Column
    audit: Audit | None


@dataclass(frozen=True)
class Trained:
    data: Encoded
    model: Model
    posterior: Column  # in the encoded order of the items
    lift: Tensor | None  # what the features add to the log posterior; out of fold beside votes
    gains: dict[str, list[float]]  # of each epoch, by stage

    @property
    def posterior_in_memory(self) -> Tensor:
        """For those who gave `ingest` no store, and for sets of labels, which never go to one."""
        assert isinstance(self.posterior, Tensor)
        return self.posterior

    def labels(self, ids: pd.Index) -> AllLabels:
        """In the order of the input, whose `ids` these are."""
        order, votes = self.data.input_order, self.data.problem.votes
        if isinstance(votes, StoredVotes):
            place = torch.empty_like(order).index_copy_(0, order, torch.arange(len(order)))
            kind = self.model.labels(ids[:0], np.zeros(0), np.zeros(0))
            return StoredLabels.of(ids, kind, votes, self.posterior, place)
        posterior = self.posterior_in_memory.index_select(0, order).numpy()
        return self.model.labels(ids, posterior, votes.per_item[order].long().numpy())


@threads_for()
def train(data: Encoded, settings: Settings, observer: Observer | None = None) -> Trained:
    observer = observer or Observer()
    if isinstance(data.problem, SetProblem):
        fitted = _against_sets(data, data.problem, settings, observer)
    else:
        against = _against_features if "view_b" in data.features else _against_votes
        fitted = against(data, data.problem, settings, observer)
    fit, forecasters, lift, posterior, audit = fitted
    views = {role: FeatureModel(data.encoders[role], each) for role, each in forecasters.items()}
    name = settings.objective if isinstance(settings.objective, str) else "custom"
    model = Model(
        fit,
        views,
        data.workers,
        data.classes,
        name,
        settings.seed,
        data.types,
        data.reading,
        audit,
        data.task,
        data.scale,
        data.settings,
    )
    return Trained(data, model, posterior, lift, observer.gains)


def _against_votes(
    data: Encoded, problem: Problem, settings: Settings, observer: Observer
) -> _Fitted:
    features = data.features.get("items")
    fit, lift = loop.train(problem.without_gold(problem.has_gold), features, settings, observer)
    teach_features = partial(loop.teach_features, fit, features, settings, observer)
    fit, lift, posterior, audit = use_gold(fit, problem, lift, data.audited, teach_features)
    settled = audit is not None and len(audit.right) >= constants.SETTLING_AUDIT
    if settings.objective != "majority" and not settled:
        fit = replace(fit, warnings=[*fit.warnings, *doubts(problem, posterior, data.classes)])
    return _Fitted(fit, {"items": fit.forecaster} if fit.forecaster else {}, lift, posterior, audit)


def _against_sets(
    data: Encoded, problem: SetProblem, settings: Settings, observer: Observer
) -> _Fitted:
    fit, forecaster, lift = sets.train(problem, data.features.get("items"), settings, observer)
    fit, posterior, audit = use_gold_sets(fit, problem, lift, data.audited)
    settled = audit is not None and len(audit.right) >= constants.SETTLING_AUDIT
    if settings.objective != "majority" and not settled:
        fit = replace(
            fit, warnings=[*fit.warnings, *doubts_of_sets(problem, posterior, data.classes)]
        )
    return _Fitted(fit, {"items": forecaster} if forecaster else {}, lift, posterior, audit)


def _against_features(
    data: Encoded, problem: Problem, settings: Settings, observer: Observer
) -> _Fitted:
    a, b = data.features["items"], data.features["view_b"]
    pair = cotrain((a, b), len(data.classes), problem.gold, problem.prior, settings, observer)
    lift = pair.lift((a, b), torch.arange(len(data.ids)))
    fit = replace(Fit.without_votes(pair.prior, pair.a), warnings=list(pair.warnings))
    posterior = problem.votes.column(fit.of_block, lift, problem.gold)
    return _Fitted(fit, {"items": pair.a, "view_b": pair.b}, lift, posterior, None)
