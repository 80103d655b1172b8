"""The h_A that reads a matrix of features. It trains a network for each fold and penalty."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Self

import torch
from torch import Tensor

from crowdgain.models.ascent import Report, ascend, batches, unreported
from crowdgain.models.blocks import rows_of
from crowdgain.models.classifiers.classifier import Candidate, Target
from crowdgain.models.classifiers.networks import Network, Shape, build_network, restore_network
from crowdgain.models.devices import seeded
from crowdgain.models.features import Features
from crowdgain.models.settings import Observer, Settings, Spread, in_process
from crowdgain.models.tensors import Tensors, prefixed, unprefixed
from crowdgain.models.threads import threads_for

_BATCH = 1024
_MIN_STEPS = 80
_MAX_STEPS = 500
_EPOCHS = 15


@dataclass(frozen=True)
class Networks:
    """A `Classifier` that is linear, an MLP or the user's module, as `Settings.network` says."""

    inputs: Features

    @property
    def present(self) -> Tensor:
        return self.inputs.present

    def take(self, items: Tensor) -> Self:
        return replace(self, inputs=self.inputs.take(items))

    def train(
        self,
        stage: str,
        target: Target,
        penalties: tuple[float, ...],
        settings: Settings,
        observer: Observer,
    ) -> list[Candidate]:
        shape = Shape.of(self.inputs, len(target.offset), settings.network, target.problem.scale)
        order = target.problem.order
        usable = order[(self.present * target.counts_for)[order] > 0]
        # In a large job, training draws a small part of the items. Only their votes are fetched.
        draw, steps = _schedule(len(usable), settings)
        drawn = usable[torch.cat(list(islice(draw, steps)))].unique()
        job = _Job(
            features=self.inputs,
            shape=shape,
            fold_of=target.problem.folds(settings.folds),
            usable=usable,
            counts_for=target.counts_for[usable],
            drawn=drawn,
            target=target.take(drawn),
            penalties=penalties,
            settings=settings,
        )
        trained = observer.once(stage, partial(_train_all_folds, job, observer.spread))

        def load(number: int) -> Network:
            return restore_network(shape, unprefixed(f"{number}/", trained), settings.network)

        return [
            Candidate(penalty, trained["held_out"][number], partial(load, number))
            for number, penalty in enumerate(penalties)
        ]


@dataclass(frozen=True)
class _Job:
    """What another process needs to train some folds."""

    features: Features
    shape: Shape
    fold_of: Tensor
    usable: Tensor  # the items with features and votes
    counts_for: Tensor  # their weights
    drawn: Tensor  # those of them that training draws, in order
    target: Target  # of the drawn items
    penalties: tuple[float, ...]
    settings: Settings

    def logits(self, network: Network, items: Tensor) -> Tensor:
        return network(self.features.batch(items, self.settings.device)).cpu()


def _schedule(n_items: int, settings: Settings) -> tuple[Iterator[Tensor], int]:
    """The batches, and how many of them are used."""
    steps = min(_MAX_STEPS, max(_MIN_STEPS, _EPOCHS * n_items // _BATCH))
    if not isinstance(settings.network, str):
        steps *= 2
    generator = torch.Generator().manual_seed(0 if settings.is_linear else settings.seed)
    return batches(n_items, _BATCH, generator), settings.steps or steps


def _train_all_folds(job: _Job, spread: Spread, report: Report) -> Tensors:
    """The fold numbered `settings.folds` holds nothing out."""
    folds = range(job.settings.folds + 1)
    if spread is in_process:
        return _train_folds(job, folds, report)
    parts = spread(_train_folds, job, [[fold] for fold in folds])
    return {**parts[-1], "held_out": torch.stack([part["held_out"] for part in parts]).sum(0)}


def _train_folds(job: _Job, folds: Sequence[int], report: Report = unreported) -> Tensors:
    """Out-of-fold forecasts as `held_out`, (n_penalties, n_items, n_classes), and for each penalty
    i the head that saw every item, under names that start with `i/`."""
    fold_of = job.fold_of
    network = _train_heads(job, fold_of, folds, report).eval()

    held_out = torch.zeros(len(job.penalties), len(fold_of), job.shape.n_classes)
    held_items = rows_of(job.features.present & torch.isin(fold_of, torch.tensor(folds)))
    with torch.no_grad(), threads_for(network.work(min(4 * _BATCH, len(job.usable)))):
        for items in filter(len, held_items.split(4 * _BATCH)):
            logits = job.logits(network, items).unflatten(0, (len(job.penalties), len(folds)))
            of_own_fold = logits[:, fold_of[items] - folds[0], torch.arange(len(items))]
            held_out[:, items] = job.target.forecast(of_own_fold)
    trained = {"held_out": held_out}
    if folds[-1] == job.settings.folds:
        for number in range(len(job.penalties)):
            trained |= prefixed(f"{number}/", network.head((number + 1) * len(folds) - 1))
    return trained


def _train_heads(job: _Job, fold_of: Tensor, folds: Sequence[int], report: Report) -> Network:
    """A head for each penalty and fold, which never sees the votes on that fold's items."""
    settings = job.settings
    held_fold = torch.tensor(folds).repeat(len(job.penalties))
    fold_sizes = torch.bincount(fold_of[job.usable], job.counts_for, settings.folds + 1)
    n_seen = (fold_sizes.sum() - fold_sizes[held_fold]).clamp_min(1)
    penalty = torch.tensor(job.penalties).repeat_interleave(len(folds))
    penalty = penalty / 2 / n_seen * job.target.penalty_scale
    draw, steps = _schedule(len(job.usable), settings)

    def gain_and_cost() -> tuple[Tensor, Tensor]:
        batch = next(draw)
        items = job.usable[batch]
        forecast = job.target.forecast(job.logits(network, items))
        in_a = (fold_of[items] != held_fold[:, None]) * job.counts_for[batch]
        gain = job.target.gain(forecast, torch.searchsorted(job.drawn, items), in_a)
        return gain, network.squared_weights().cpu() @ penalty

    with seeded(settings.seed, settings.device):
        network = build_network(job.shape, len(held_fold), settings.network)
        network.to(settings.device).train()
        with threads_for(network.work(min(_BATCH, len(job.usable)))):
            ascend(network.trainable(), gain_and_cost, steps, network.learning_rate, report)
    return network
