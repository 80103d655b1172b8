"""The half of a kind of label that works on tensors."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.blocks import Blocks
from crowdgain.models.classifiers.outputs import OutputLayer
from crowdgain.models.columns import Column, SparseColumn
from crowdgain.models.fits.fit import Fit, FitResult
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.problem import Problem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.tensors import Stored, prefixed, unprefixed
from crowdgain.models.training import loop
from crowdgain.models.training.loop import Method, TrainedModels
from crowdgain.models.votes import Votes
from crowdgain.tasks.encode.view import Prepare, View, ViewContext
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.cells import positions
from crowdgain.tasks.ingest.votes.blocks import Ids, locate
from crowdgain.tasks.kinds import Kind
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes

Doubts = Callable[[Any, Any, Sequence[str]], Iterable[str]]  # as `Method.doubts`


@dataclass(frozen=True)
class Evaluation:
    """Gold items count as having no truth."""

    metrics: dict[str, float]
    confidence: Column
    overruled: Column  # a mask: the votes' majority is another label
    right: Tensor  # the score of each label that has a truth
    said: Tensor  # the confidence of those
    # Some items' `label`, `runner_up` and `majority`, which is blank if the votes have no one.
    describe: Callable[[Tensor], dict[str, Any]]
    # For some metrics, the items with a truth and a number for each, whose mean is the metric.
    by_item: dict[str, tuple[Tensor, Tensor]]


class VoteRows(NamedTuple):
    """A table of votes, with the number of each row's item and worker."""

    frame: pd.DataFrame
    item: NDArray[np.int64]
    worker: NDArray[np.int64]
    n_items: int
    n_workers: int

    @classmethod
    def of(cls, frame: pd.DataFrame, item: Any, n_items: int, workers: pd.Index) -> Self:
        """Those who are not in `workers` become one more worker, the last."""
        n_workers = len(workers) + 1
        worker = positions(frame["worker"], workers) % n_workers
        return cls(frame, item, worker, n_items, n_workers)


class LabelsById(NamedTuple):
    """Labels of some of the items: the gold, or the truth."""

    labels: pd.Series | None  # by item id
    ids: Ids  # of all the items
    classes: list[str]

    def column(self, of_label: Callable[[pd.Index], Any], usual: float = -1) -> SparseColumn:
        """`of_label` gives an array with a row for each of some distinct labels."""
        if self.labels is None:
            nothing = torch.from_numpy(of_label(pd.Index([], dtype="str")))
            return SparseColumn(len(self.ids), torch.zeros(0, dtype=torch.int64), nothing, usual)
        labels = self.labels.cat
        rows, order = torch.from_numpy(locate(self.labels.index, self.ids)).sort()
        values = torch.from_numpy(of_label(labels.categories)[labels.codes.to_numpy()])
        return SparseColumn(len(self.ids), rows, values[order], usual)


class PlainVotes(NamedTuple):
    """Votes for one class each, on which workers and their agreement are measured."""

    voters: Workers  # whose `problem` has the votes
    posterior: Column
    log_ratio: Tensor | None
    balance: Tensor  # before any vote or feature, in a row for each item or in one for all
    classes: list[str]
    is_by_class: bool = False  # whether each item of the job is one here for each of its classes


class Learner(ABC):
    """`problem` and `votes` are always of the kind's own types."""

    problem_type: type[Problem]
    fit_type: type[Fit]
    output: OutputLayer  # of h_A

    # Encoding

    @abstractmethod
    def encode_votes(self, rows: VoteRows, classes: Sequence[str]) -> Blocks[Any]: ...

    @abstractmethod
    def encode_known(self, known: LabelsById) -> SparseColumn:
        """It is -1 where an item has no label."""

    def views(self, inputs: Inputs, job: ViewContext, prepare: Prepare) -> dict[str, View]:
        """What h_A reads, by the role of the items."""
        return {
            role: prepare(inputs.featured[role], own, job) for role, own in inputs.plans.items()
        }

    # Training

    def train(
        self,
        problem: Any,
        view: View | None,
        settings: Settings,
        observer: Observer,
        audited: Tensor,
    ) -> tuple[TrainedModels, Doubts]:
        """By the shared loop. Any fine-tuned encoder is tested on the `audited` items."""
        if settings.objective == "majority":
            return TrainedModels(FitResult(self.majority(problem), None)), lambda *_: ()
        method = self.method(problem, settings, observer)
        plain = view.classifier if view else None
        encoder = view.fine_tuning.classifier if view and view.fine_tuning else None
        return loop.train(method, plain, encoder, audited), method.doubts

    @abstractmethod
    def majority(self, problem: Any) -> Fit: ...

    @abstractmethod
    def method(self, problem: Any, settings: Settings, observer: Observer) -> Method[Any]:
        """Which h_B the training loop fits, and how."""

    # Evaluating

    @abstractmethod
    def score(self, problem: Any, posterior: Any, label: Any, truth: LabelsById) -> Evaluation: ...

    @abstractmethod
    def plain_votes(self, problem: Any, labelled: Labelling, classes: list[str]) -> PlainVotes: ...

    def worker_columns(self, problem: Any, fit: Fit, confusions: Tensor) -> dict[str, Tensor]:
        """More columns for workers.csv. `confusions` are those of the plain votes."""
        return {}

    def ranking(self, fit: Fit) -> pd.DataFrame | None:
        """Of the items' members, as in ranking.csv."""
        return None

    def from_members(
        self, fit: Fit, ids: pd.Index, outputs: pd.Series | None, notes: Notes
    ) -> Tensor | Labels:
        """log(h_A / p) of new items, from what the features say of their members, by name.

        If there are no items, the result is the table of those members.
        """
        raise NotImplementedError

    def consensus(self, votes: Any) -> Tensor:
        """The share of each item's votes that give its commonest answer."""
        shares: Tensor = votes.shares()
        return shares.amax(1)

    @abstractmethod
    def in_words(self, votes: Any, classes: pd.Index) -> tuple[Votes, pd.Index]:
        """The entries of one block that are worth showing, and what each says."""

    @abstractmethod
    def kappas(self, problem: Any, hidden: Any, posterior: Tensor, weight: Tensor) -> Tensor:
        """Numbers that add up to Cohen's kappa between some hidden votes and the labels.

        The result, `posterior` and `weight` have a row for each entry of `hidden.cast`.
        """

    # Storing

    def stored(self, fit: Fit, views: list[Stored]) -> Stored:
        """`views` has each h_A with its encoder."""
        stored = fit.stored().plus(Stored({"kind": "votes", "features": None}, {}))
        for description, tensors in views:
            stored = stored.plus(Stored({"features": description}, prefixed("features/", tensors)))
        return stored

    def restored(self, stored: Stored) -> tuple[Fit, dict[str, Stored]]:
        views = {}
        if features := stored.description["features"]:
            views["items"] = Stored(features, unprefixed("features/", stored.tensors))
        return self.fit_type.restored(stored), views


def learner_of(kind: Kind) -> Learner:
    learner: Learner = importlib.import_module(f"{type(kind).__module__}.learner").LEARNER
    return learner


def accuracy_and_calibration(right: Tensor, confidence: Tensor) -> dict[str, float]:
    """The metrics that every `Evaluation` has, over the items with a truth."""
    n_bins = 10
    right = right.double()
    confidence = confidence.double()
    bins = (confidence * n_bins).long().clamp_max(n_bins - 1)
    gap = torch.bincount(bins, confidence - right).abs().sum() / len(bins)
    return {
        "accuracy": float(right.mean()),
        "calibration_error": float(gap),
        "n_scored": float(len(bins)),
    }
