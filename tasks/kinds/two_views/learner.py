import torch

from crowdgain.models.classifiers.classifier import Forecaster
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.fits.fit import Fit, Taught
from crowdgain.models.gold.audit import Labelled
from crowdgain.models.tensors import Stored, prefixed, unprefixed
from crowdgain.models.training.cotraining import CoTraining
from crowdgain.tasks.kinds.learner import Training
from crowdgain.tasks.kinds.single.learner import ClassLearner


class TwoViewLearner(ClassLearner):
    def fit(self, job: Training) -> tuple[Labelled, dict[str, Forecaster]]:
        views = [classifier.inputs for classifier in job.classifiers.values()]
        cotraining = CoTraining(views, len(job.classes), job.settings, job.observer)
        pair = cotraining.fit(job.problem.gold.dense(), job.problem.prior)
        fit = ClassFit.without_votes(pair.prior).with_warnings(*pair.warnings)
        log_ratio = pair.log_ratio(views, torch.arange(job.problem.votes.n_items))
        forecasters = dict(zip(job.classifiers, pair.forecasters, strict=True))
        return Labelled.of(Taught(fit, log_ratio), job.problem), forecasters

    def stored(self, fit: Fit, views: list[Stored]) -> Stored:
        a, b = views
        description = {"kind": "two-views", "views": [a.description, b.description]}
        return Stored(description, prefixed("0/", a.tensors) | prefixed("1/", b.tensors))

    def restored(self, stored: Stored) -> tuple[Fit, dict[str, Stored]]:
        a, b = (
            Stored(description, unprefixed(f"{number}/", stored.tensors))
            for number, description in enumerate(stored.description["views"])
        )
        return ClassFit.without_votes(a.tensors["average"]), {"items": a, "view_b": b}


LEARNER = TwoViewLearner()
