"""The third step: fit a model to encoded data, and label the items."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.classifiers.networks import Network
from crowdgain.models.columns import Column
from crowdgain.models.components import Projection
from crowdgain.models.devices import device_faults
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.fits.fit import FitResult
from crowdgain.models.fits.known_accuracy import use_known_accuracy
from crowdgain.models.fits.labelling import Labelling, label_items
from crowdgain.models.fits.thresholds import with_thresholds
from crowdgain.models.gold.audit import label_with_audit
from crowdgain.models.gold.class_estimates import ScoredSample
from crowdgain.models.gold.sample import Sample
from crowdgain.models.problem import ClassProblem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.stored_votes import StoredVotes
from crowdgain.models.threads import threads_for
from crowdgain.models.training.cotraining import CoTraining
from crowdgain.models.training.take_away import TakeAway
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.kinds.learner import PlainVotes
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.labels.stored import StoredLabels
from crowdgain.tasks.model import FeatureModel, Model
from crowdgain.tasks.train.classifier import check_classifier

# The labels, h_A by the role of its items, and any fine-tuned encoder.
_Fitted = tuple[Labelling, dict[str, Forecaster], TakeAway | None]


@dataclass(frozen=True)
class TrainingResult:
    data: EncodedData
    model: Model
    posterior: Column  # in the encoded order of the items
    label: Column
    log_ratio: Tensor | None  # log(h_A / p), which is out of fold beside votes
    gains: dict[str, list[float]]  # of each epoch, by stage
    components: Tensor | None = None  # of the features, if an audit has used them
    sample: ScoredSample | None = None  # of an audit
    classifier: TakeAway | None = None  # if an encoder was fine-tuned

    @property
    def fitted(self) -> FitResult:
        return FitResult(self.model.fit, self.log_ratio, self.components)

    @property
    def posterior_in_memory(self) -> Tensor:
        """For those who gave `ingest` no store."""
        assert isinstance(self.posterior, Tensor)
        return self.posterior

    def labels(self) -> AllLabels:
        """In the order of the input."""
        data = self.data
        schema = self.model.schema
        votes = data.problem.votes
        if isinstance(votes, StoredVotes):
            n_votes = votes.column(lambda block: block.per_item)
            columns = map(votes.pieces, (self.posterior, self.label, n_votes))
            return StoredLabels(schema.classes, schema.no_labels(), data.ids, list(columns))
        order = data.input_order
        posterior = self.posterior_in_memory.index_select(0, order)
        n_votes = votes.per_item.index_select(0, order)
        return schema.labels(data.ids[order.numpy()], posterior, self.label[order], n_votes)

    def plain_votes(self) -> PlainVotes:
        labelled = Labelling(self.model.fit, self.log_ratio, self.posterior, self.label)
        return self.data.learner.plain_votes(self.data.problem, labelled, self.data.schema.classes)


@threads_for()
@device_faults()
def train(
    data: EncodedData, settings: Settings, observer: Observer | None = None
) -> TrainingResult:
    observer = observer or Observer()
    fit_and_label = _from_votes if data.schema.kind.takes_votes else _from_two_views
    labelled, forecasters, classifier = fit_and_label(data, settings, observer)
    fit, log_ratio, posterior, label, components, audit, sample = labelled
    views = {role: FeatureModel(data.views[role].encoder, h_a) for role, h_a in forecasters.items()}
    fine_tuned = None
    if classifier and data.fine_tuning:
        fine_tuned = FeatureModel(data.fine_tuning.encoder, classifier.forecaster)
        fit = check_classifier(classifier, labelled, data.schema.classes)
        if forecasters["items"] is classifier.forecaster:
            views["items"] = fine_tuned
    fit = replace(fit, warnings=[*data.warnings, *fit.warnings])
    objective = settings.objective_name
    model = Model(data.schema, fit, views, objective, settings.seed, audit, fine_tuned)
    return TrainingResult(
        data, model, posterior, label, log_ratio, observer.gains, components, sample, classifier
    )


def _from_votes(data: EncodedData, settings: Settings, observer: Observer) -> _Fitted:
    problem = data.problem.without_gold()
    audited = Sample(data.draws).items
    view = data.views.get("items")
    (fitted, h_a, classifier), find_doubts = data.learner.train(
        problem, view, settings, observer, audited
    )
    if data.known_accuracy:
        assert isinstance(problem, ClassProblem)
        fitted = use_known_accuracy(fitted, problem, data.known_accuracy)
    fitted = with_thresholds(fitted, problem)
    if data.draws:
        labelled = label_with_audit(with_components(fitted, data, h_a), data.problem, data.draws)
    else:
        labelled = label_items(fitted, data.problem)
    n_audited = len(labelled.audit.right) if labelled.audit else 0
    if n_audited < constants.SETTLING_AUDIT:
        doubts = find_doubts(labelled.posterior, labelled.label, data.schema.classes)
        labelled = labelled._replace(fit=labelled.fit.with_warnings(*doubts))
    return labelled, {"items": h_a} if h_a else {}, classifier


def with_components(fitted: FitResult, data: EncodedData, h_a: Forecaster | None) -> FitResult:
    """It gets none unless its h_A reads a matrix of features, which new items will then have."""
    if h_a is None or not isinstance(h_a.classifier, Network) or data.schema.kind.has_members:
        return fitted
    features = data.views["items"].classifier.inputs
    projection = Projection.fit(features, data.problem.order)
    fit = replace(fitted.fit, projection=projection)
    return FitResult(fit, fitted.log_ratio, projection.components(features))


def _from_two_views(data: EncodedData, settings: Settings, observer: Observer) -> _Fitted:
    views = [view.classifier.inputs for view in data.views.values()]
    cotraining = CoTraining(views, len(data.schema.classes), settings, observer)
    pair = cotraining.fit(data.problem.gold.dense(), data.problem.prior)
    fit = ClassFit.without_votes(pair.prior).with_warnings(*pair.warnings)
    log_ratio = pair.log_ratio(views, torch.arange(len(data.ids)))
    forecasters = dict(zip(data.views, pair.forecasters, strict=True))
    return label_items(FitResult(fit, log_ratio), data.problem), forecasters, None
