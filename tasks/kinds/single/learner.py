from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models.aggregators.rules import Rules
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.classifiers.outputs import Softmax
from crowdgain.models.columns import Column, SparseColumn
from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.fits.fit import Fit
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.problem import ClassProblem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.auto import Auto
from crowdgain.models.training.classes import ClassMethod, Named
from crowdgain.models.training.rules import AutoRules
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode.votes import sorted_votes
from crowdgain.tasks.ingest.tables.cells import places, positions
from crowdgain.tasks.kinds.learner import Evaluation, LabelsById, Learner, PlainVotes, VoteRows
from crowdgain.tasks.kinds.single.scores import score_classes

_MIN_SHOWN = 0.05  # of the probabilities that a source gives


class ClassLearner(Learner):
    problem_type = ClassProblem
    fit_type: type[ClassFit] = ClassFit
    output = Softmax()
    # The kind of h_B, and the method of the objective `auto`, unless the votes come from rules.
    usual: tuple[type[Workers], type[ClassMethod[Any]]] = Workers, Auto

    def encode_votes(self, rows: VoteRows, classes: Sequence[str]) -> Votes:
        frame = rows.frame
        cell = rows.worker * len(classes) + positions(frame["label"], pd.Index(classes))
        mass = None
        if "probability" in frame and (frame["probability"] != 1).any():
            mass = frame["probability"].to_numpy(np.float32)
        return sorted_votes(rows.item, cell, rows.n_items, rows.n_workers, len(classes), mass)

    def encode_known(self, known: LabelsById) -> SparseColumn:
        """A label that is no class, as the truth may have, gets the number len(classes)."""
        classes = pd.Index(known.classes, dtype="str")
        return known.column(lambda labels: places(labels, classes) % (len(classes) + 1))

    def majority(self, problem: ClassProblem) -> Fit:
        return self.fit_type.majority(problem.votes.n_classes, problem.scale)

    def _h_b_and_auto(self, problem: ClassProblem) -> tuple[type[Workers], type[ClassMethod[Any]]]:
        return (Rules, AutoRules) if problem.sources.mostly_rules else self.usual

    def method(
        self, problem: ClassProblem, settings: Settings, observer: Observer
    ) -> ClassMethod[Any]:
        voters, auto = self._h_b_and_auto(problem)
        method = auto if settings.objective == "auto" else Named
        return method(problem, settings, observer, voters(problem), self.fit_type)

    def score(
        self, problem: ClassProblem, posterior: Column, label: Column, truth: LabelsById
    ) -> Evaluation:
        numbers = self.encode_known(truth).without(problem.gold.rows)
        return score_classes(posterior, label, problem.votes, numbers, pd.Index(truth.classes))

    def plain_votes(
        self, problem: ClassProblem, labelled: Labelling, classes: list[str]
    ) -> PlainVotes:
        assert isinstance(labelled.fit, ClassFit)
        voters, _ = self._h_b_and_auto(problem)
        log_ratio = labelled.fit.beside_votes(problem.votes, labelled.log_ratio)
        balance = problem.votes.mean(labelled.posterior).clamp_min(1e-6)
        return PlainVotes(voters(problem), labelled.posterior, log_ratio, balance[None], classes)

    def in_words(self, votes: Votes, classes: pd.Index) -> tuple[Votes, pd.Index]:
        votes = votes.where(votes.mass >= _MIN_SHOWN)
        said = classes[votes.label.numpy()]
        if votes.probability is not None:
            shares = [f" ({share:.0%})" if share < 1 else "" for share in votes.mass.tolist()]
            said += pd.Index(shares, dtype="str")
        return votes, said

    def kappas(
        self, problem: ClassProblem, hidden: Votes, posterior: Tensor, weight: Tensor
    ) -> Tensor:
        is_top = (posterior == posterior.amax(1, keepdim=True)).float()
        ours = is_top / is_top.sum(1, keepdim=True)
        agreed = ours.gather(1, hidden.label[:, None])[:, 0]
        chance = (weight @ ours) @ torch.bincount(hidden.label, weight, hidden.n_classes)
        return weight * (agreed - chance) / (1 - chance).clamp_min(1e-9)


LEARNER = ClassLearner()
