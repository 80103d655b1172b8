"""The third step: fit a model to encoded data, and label the items."""

from dataclasses import dataclass, replace

from torch import Tensor

from crowdgain.models.columns import Column
from crowdgain.models.gold.audit import Labelled
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.stored_votes import StoredVotes
from crowdgain.models.threads import threads_for
from crowdgain.tasks.encode import Encoded
from crowdgain.tasks.kinds.learner import PlainVotes
from crowdgain.tasks.labels import AllLabels
from crowdgain.tasks.model import FeatureModel, Model
from crowdgain.tasks.stored_labels import StoredLabels


@dataclass(frozen=True)
class Trained:
    data: Encoded
    model: Model
    posterior: Column  # in the encoded order of the items
    label: Column
    log_ratio: Tensor | None  # log(h_A / p), which is out of fold beside votes
    gains: dict[str, list[float]]  # of each epoch, by stage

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
        labelled = Labelled(self.model.fit, self.log_ratio, self.posterior, self.label)
        return self.data.learner.plain_votes(self.data.problem, labelled, self.data.schema.classes)


@threads_for()
def train(data: Encoded, settings: Settings, observer: Observer | None = None) -> Trained:
    observer = observer or Observer()
    job = data.training(settings, observer)
    (fit, log_ratio, posterior, label, audit), forecasters = data.learner.fit(job)
    views = {role: FeatureModel(data.views[role].encoder, h_a) for role, h_a in forecasters.items()}
    fine_tuned = None
    if fit.fine_tuned and data.fine_tuning:
        fine_tuned = FeatureModel(data.fine_tuning.encoder, fit.fine_tuned)
        if fit.h_a is fit.fine_tuned:
            views["items"] = fine_tuned
    fit = replace(fit, warnings=[*data.warnings, *fit.warnings])
    objective = settings.objective_name
    model = Model(data.schema, fit, views, objective, settings.seed, audit, fine_tuned)
    return Trained(data, model, posterior, label, log_ratio, observer.gains)
