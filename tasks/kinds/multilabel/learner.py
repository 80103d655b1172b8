from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from torch import Tensor

from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.ballots import Ballots
from crowdgain.models.classifiers.outputs import Sigmoids
from crowdgain.models.columns import SparseColumn
from crowdgain.models.fits.fit import Fit
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.fits.sets import SetFit
from crowdgain.models.problem import ClassProblem, SetProblem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.sets import SetMethod
from crowdgain.models.votes import Votes
from crowdgain.tasks.ingest.tables.set_text import membership, sets_in_words
from crowdgain.tasks.kinds.learner import Evaluation, LabelsById, Learner, PlainVotes, VoteRows
from crowdgain.tasks.kinds.multilabel.scores import score_sets


class SetLearner(Learner):
    problem_type = SetProblem
    fit_type = SetFit
    output = Sigmoids()

    def encode_votes(self, rows: VoteRows, classes: Sequence[str]) -> Ballots:
        frame, item, worker, n_items, n_workers = rows
        order = np.lexsort((worker, item))
        labels = frame["label"].cat
        sets = sparse.csr_array(membership(labels.categories, classes)[:, :-1])
        ticked = sets[labels.codes.to_numpy()[order]].nonzero()
        ballot, label = (torch.from_numpy(each).long() for each in ticked)
        of_item = torch.from_numpy(item[order]).long()
        by_worker = torch.from_numpy(worker[order]).long()
        cast = Votes.of(of_item, by_worker, 0 * of_item, n_items, n_workers, 1)
        ticks = Votes.of(
            of_item[ballot], by_worker[ballot], label, n_items, n_workers, len(classes)
        )
        return Ballots(cast, ticks, ballot)

    def encode_known(self, known: LabelsById) -> SparseColumn:
        table = _class_table(known)
        return replace(table, values=table.values[:, :-1])

    def majority(self, problem: SetProblem) -> SetFit:
        return SetFit(prior=problem.votes.ticks.by_worker.sum(0) / len(problem.votes.cast))

    def method(self, problem: SetProblem, settings: Settings, observer: Observer) -> SetMethod:
        return SetMethod(problem, settings, observer)

    def score(
        self, problem: SetProblem, posterior: Tensor, label: Tensor, truth: LabelsById
    ) -> Evaluation:
        table = _class_table(truth).without(problem.gold.rows).dense()
        return score_sets(posterior, label, problem.votes, table, pd.Index(truth.classes))

    def plain_votes(
        self, problem: SetProblem, labelled: Labelling, classes: list[str]
    ) -> PlainVotes:
        """A set is a vote of yes or no on each class."""
        assert isinstance(labelled.posterior, Tensor)
        items, votes = problem.votes.decisions
        plain = ClassProblem(votes, SparseColumn.of(problem.gold[items].flatten().long()))
        applies = labelled.posterior[items]
        usual = applies.mean(0).clamp(1e-6, 1 - 1e-6).expand_as(applies)
        posterior, balance = (torch.stack([1 - p, p], -1).view(-1, 2) for p in (applies, usual))
        voters = Workers(plain.with_sources(problem.sources))
        return PlainVotes(voters, posterior, None, balance, ["no", "yes"], is_by_class=True)

    def worker_columns(
        self, problem: SetProblem, fit: Fit, confusions: Tensor
    ) -> dict[str, Tensor]:
        n_ballots = problem.votes.cast.per_worker
        return {
            "n_votes": n_ballots.round().long(),
            "ticks": problem.votes.ticks.per_worker / n_ballots,
            "precision": confusions[:, 1, 1] / confusions[:, :, 1].sum(1),
            "recall": confusions[:, 1, 1] / confusions[:, 1].sum(1),
        }

    def consensus(self, votes: Ballots) -> Tensor:
        """On the class that divides them the most."""
        return 0.5 + (votes.shares() - 0.5).abs().amin(1)

    def in_words(self, votes: Ballots, classes: pd.Index) -> tuple[Votes, pd.Index]:
        return votes.cast, sets_in_words(votes.table(), classes)

    def kappas(
        self, problem: SetProblem, hidden: Ballots, posterior: Tensor, weight: Tensor
    ) -> Tensor:
        chosen = posterior > 0.5
        ticked = hidden.table()
        ours = weight @ chosen.float()
        theirs = weight @ ticked.float()
        chance = (ours * theirs + (1 - ours) * (1 - theirs)).mean()
        agreed = (chosen == ticked).float().mean(1)
        return weight * (agreed - chance) / (1 - chance).clamp_min(1e-9)


def _class_table(known: LabelsById) -> SparseColumn:
    """Each item's set as 1 and 0, or -1 throughout. The last column is for what is no class."""
    return known.column(lambda labels: membership(labels, known.classes).astype(np.int8))


LEARNER = SetLearner()
