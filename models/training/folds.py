"""Train h_A against a fixed h_B, so that no item is forecast by a head that saw its votes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import torch
from torch import Tensor

from crowdgain.models.ascent import Report, ascend, batches, unreported
from crowdgain.models.classifiers.networks import Shape, build_network
from crowdgain.models.features import Features
from crowdgain.models.settings import Observer, Settings, in_process
from crowdgain.models.threads import threads_for

_BATCH = 1024
_LEAST_STEPS, _MOST_STEPS, _EPOCHS = 80, 500, 15


class Target(Protocol):
    """What h_A forecasts, and the fixed h_B that it is scored against."""

    @property
    def penalty_scale(self) -> float: ...

    def forecast(self, logits: Tensor) -> Tensor:
        """The log-probabilities or log-odds that a network's outputs stand for."""

    def gain(self, forecast: Tensor, rows: Tensor, in_a: Tensor) -> Tensor:
        """Of each head's forecasts of these items, of which it may use those in the mask."""


@dataclass(frozen=True)
class FoldJob:
    """One round of training h_A. The fold numbered `settings.folds` holds nothing out."""

    features: Features
    shape: Shape
    has_votes: Tensor
    target: Target
    penalties: tuple[float, ...]
    settings: Settings

    def fold_of_items(self) -> Tensor:
        generator = torch.Generator().manual_seed(self.settings.seed)
        return torch.randperm(len(self.has_votes), generator=generator) % self.settings.folds


def training_rows(features: Features, has_votes: Tensor, settings: Settings) -> Tensor:
    """The items that training will draw, in order. In a large job they are a small part."""
    usable = (features.present & has_votes).nonzero()[:, 0]
    draw, steps = _schedule(len(usable), settings)
    return usable[torch.cat(list(islice(draw, steps))).unique()]


def _schedule(n: int, settings: Settings) -> tuple[Iterator[Tensor], int]:
    """The batches of n items, and how many of them are used."""
    steps = min(_MOST_STEPS, max(_LEAST_STEPS, _EPOCHS * n // _BATCH))
    steps = settings.steps or (steps if isinstance(settings.network, str) else 2 * steps)
    return batches(n, _BATCH, torch.Generator().manual_seed(settings.seed)), steps


def train_folds(job: FoldJob, observer: Observer, report: Report) -> dict[str, Tensor]:
    """Out-of-fold log-forecasts as `held_out` (penalties x items x classes), and for each
    penalty i the head that saw every item, under keys that start with `i/`."""
    folds = range(job.settings.folds + 1)
    if observer.spread is in_process:
        return _train(job, folds, report)
    parts = observer.spread(_train, job, [[fold] for fold in folds])
    return {**parts[-1], "held_out": torch.stack([part["held_out"] for part in parts]).sum(0)}


def _train(job: FoldJob, folds: Sequence[int], report: Report = unreported) -> dict[str, Tensor]:
    settings, shape = job.settings, job.shape
    fold_of, present = job.fold_of_items(), job.features.present
    held = torch.tensor(folds).repeat(len(job.penalties))[:, None]
    penalty = torch.tensor(job.penalties).repeat_interleave(len(folds))
    usable = (present & job.has_votes).nonzero()[:, 0]
    sizes = torch.bincount(fold_of[usable], minlength=settings.folds + 1)
    penalty = penalty / 2 / (len(usable) - sizes[held[:, 0]]).clamp_min(1)
    penalty = penalty * job.target.penalty_scale
    draw, steps = _schedule(len(usable), settings)

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        network = build_network(shape, len(held), settings.network).to(settings.device).train()

        def gain_and_cost() -> tuple[Tensor, Tensor]:
            rows = usable[next(draw)]
            logits = network(job.features.batch(rows, settings.device)).cpu()
            gain = job.target.gain(
                job.target.forecast(logits), rows, (fold_of[rows] != held).float()
            )
            return gain, network.squared_weights().cpu() @ penalty

        trainable = [p for p in network.parameters() if p.requires_grad]
        with threads_for(network.work(min(_BATCH, len(usable)))):
            ascend(trainable, gain_and_cost, steps, network.rate, report)

    result = {"held_out": torch.zeros(len(job.penalties), len(fold_of), shape.n_classes)}
    network.eval()
    for choice in range(len(job.penalties) if folds[-1] == settings.folds else 0):
        head = network.head((choice + 1) * len(folds) - 1)
        result |= {f"{choice}/{name}": value.cpu().clone() for name, value in head.items()}
    with torch.no_grad(), threads_for(network.work(min(4 * _BATCH, len(usable)))):
        for rows in (present & torch.isin(fold_of, held)).nonzero()[:, 0].split(4 * _BATCH):
            if len(rows):
                logits = network(job.features.batch(rows, settings.device)).cpu()
                logits = logits.unflatten(0, (len(job.penalties), len(folds)))
                own = logits[:, fold_of[rows] - folds[0], torch.arange(len(rows))]
                result["held_out"][:, rows] = job.target.forecast(own)
    return result
