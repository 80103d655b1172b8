"""The h_A that is a pretrained encoder itself, with all its layers trained on the gain.

Two copies each learn from half of the items and forecast the other half, so no item's votes count
twice. They start alike and move little, so the mean of their weights has learned from every item.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from crowdgain.models import constants
from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.calibration import calibrated_gain
from crowdgain.models.classifiers.classifier import Candidate, Target
from crowdgain.models.classifiers.tunable import Tunable, are_present
from crowdgain.models.classifiers.tuner import BATCH, BATCHES_SORTED, Tuner
from crowdgain.models.devices import seeded
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.tensors import Tensors, prefixed, unprefixed
from crowdgain.models.threads import threads_for

_FOLDS = 2
_MAX_EPOCHS = 4
_MIN_CHECK_STEPS = 20
_CHECKS_AN_EPOCH = 2.5
_MAX_CHECK_STEPS = 200
_CHECKED_ITEMS = 320
_MIN_RISE = 0.005  # of the held-out gain, for a check to count as better
_PATIENCE = 2  # checks
PROBED_ITEMS = 1500  # to which the last layer is fitted


@dataclass(frozen=True)
class FineTuning:
    """A `Classifier` that reads the texts or images themselves."""

    inputs: list[Any]  # None for an item that has none
    build: Callable[[], Tunable]

    @property
    def present(self) -> Tensor:
        return are_present(self.inputs)

    def take(self, items: Tensor) -> Self:
        return replace(self, inputs=[self.inputs[item] for item in items.tolist()])

    @threads_for(math.inf)
    def train(
        self,
        stage: str,
        target: Target,
        penalties: tuple[float, ...],
        settings: Settings,
        observer: Observer,
    ) -> list[Candidate]:
        """To stop early takes the place of a penalty."""
        with seeded(0):  # for the layers that the encoder lacks
            # Never in training mode: so few steps need no dropout, and would spoil batch norms.
            encoder = self.build().to(settings.device).eval()
        pretrained = encoder.weights("cpu")
        fold_of = target.problem.folds(_FOLDS)
        folds = []
        for number in range(_FOLDS):
            name = f"{stage}/fold{number + 1}"
            tuner = Tuner(name, encoder, self.inputs, settings.seed, observer)
            fold = _Fold(tuner, target, self.present, fold_of == number)
            encoder.set_weights(pretrained)
            folds.append(observer.once(name, partial(_trained, fold)))
        weights = [unprefixed("weights/", fold) for fold in folds]
        encoder.set_weights(
            {name: torch.stack([w[name] for w in weights]).mean(0) for name in pretrained}
        )
        held_out = torch.stack([fold["held_out"] for fold in folds]).sum(0)
        return [Candidate(0.0, held_out, lambda: encoder)]


def _steps_between_checks(n_items: int) -> int:
    wanted = n_items / BATCH / _CHECKS_AN_EPOCH
    whole = BATCHES_SORTED * round(wanted / BATCHES_SORTED)
    return min(_MAX_CHECK_STEPS, max(_MIN_CHECK_STEPS, whole))


def _trained(fold: "_Fold", _: object) -> Tensors:
    """The weights, and the forecasts of the held-out items with zeros for the others."""
    fold.train()
    weights = prefixed("weights/", fold.tuner.encoder.weights("cpu"))
    return weights | {"held_out": fold.held_out_forecasts()}


@dataclass(frozen=True)
class _Fold:
    tuner: Tuner
    target: Target
    present: Tensor
    is_held_out: Tensor

    @property
    def _steps(self) -> str:
        """The stage under which an unfinished fold is kept."""
        return f"{self.tuner.stage}/steps"

    def train(self) -> None:
        """Until the gain on held-out votes stops rising. The best weights are kept."""
        encoder, observer = self.tuner.encoder, self.tuner.observer
        counts_for = self.target.counts_for * self.present
        seen = rows_of(counts_for * ~self.is_held_out)
        unseen = rows_of(counts_for * self.is_held_out)
        if not (len(seen) and len(unseen)):
            nn.init.zeros_(encoder.head.weight)
            return
        checked = thinned(unseen, len(unseen), _CHECKED_ITEMS)
        n_steps = _steps_between_checks(len(seen))
        max_checks = math.ceil(_MAX_EPOCHS * len(seen) / BATCH / n_steps)
        optimiser = self.tuner.new_optimiser()
        progress = self._resumed(optimiser)
        if progress is None:
            self._fit_head(thinned(seen, len(seen), PROBED_ITEMS // _FOLDS))
            progress = _Progress(0, 0, self._held_out_gain(checked), encoder.weights())
            observer.epoch(self._steps, 0, max_checks, progress.best_gain)
        while progress.n_checks < min(max_checks, progress.best_check + _PATIENCE):
            steps = range(progress.n_checks * n_steps, (progress.n_checks + 1) * n_steps)
            mean = self.tuner.ascend(optimiser, self._gain, counts_for * ~self.is_held_out, steps)
            last = encoder.weights()
            encoder.set_weights(mean)
            gain = self._held_out_gain(checked)
            encoder.set_weights(last)
            progress = progress.after(gain, mean)
            observer.epoch(self._steps, progress.n_checks, max_checks, gain)
            self._keep(optimiser, progress, last)
        encoder.set_weights(progress.best_weights)

    def held_out_forecasts(self) -> Tensor:
        items = rows_of(self.is_held_out & self.present)
        held_out = torch.zeros(len(self.is_held_out), len(self.target.offset))
        held_out[items] = self.target.forecast(self.tuner.logits(items, "forecasting"))
        return held_out

    def _gain(self, logits: Tensor, items: Tensor) -> Tensor:
        return self.target.gain(self.target.forecast(logits), items, torch.ones(len(items)))

    def _held_out_gain(self, items: Tensor) -> float:
        forecast = self.target.forecast(self.tuner.logits(items, "checking"))
        return calibrated_gain(forecast, self.target.take(items))

    def _fit_head(self, items: Tensor) -> None:
        target = self.target.take(items)

        def gain(logits: Tensor) -> Tensor:
            return target.gain(target.forecast(logits), torch.arange(len(items)), target.counts_for)

        self.tuner.fit_head(items, gain, constants.HEAD_PENALTY * target.penalty_scale)

    def _keep(self, optimiser: torch.optim.Optimizer, progress: "_Progress", last: Tensors) -> None:
        counts = [progress.n_checks, progress.best_check, progress.best_gain]
        kept = {"progress": torch.tensor(counts, dtype=torch.float64)}
        kept |= prefixed("best/", progress.best_weights) | prefixed("last/", last)
        for name, weights in self.tuner.encoder.trainable().items():
            kept |= prefixed(f"optimiser/{name}/", optimiser.state.get(weights, {}))
        self.tuner.observer.keep(self._steps, kept)

    def _resumed(self, optimiser: torch.optim.Optimizer) -> "_Progress | None":
        kept = self.tuner.observer.recall(self._steps)
        if kept is None:
            return None
        self.tuner.encoder.set_weights(unprefixed("last/", kept))
        states = (unprefixed(f"optimiser/{name}/", kept) for name in self.tuner.encoder.trainable())
        numbered = {number: state for number, state in enumerate(states) if state}
        optimiser.load_state_dict(optimiser.state_dict() | {"state": numbered})
        n_checks, best_check, best_gain = kept["progress"].tolist()
        return _Progress(int(n_checks), int(best_check), best_gain, unprefixed("best/", kept))


@dataclass(frozen=True)
class _Progress:
    n_checks: int
    best_check: int
    best_gain: float
    best_weights: Tensors

    def after(self, gain: float, weights: Tensors) -> "_Progress":
        n_checks = self.n_checks + 1
        if gain > self.best_gain + _MIN_RISE:
            return _Progress(n_checks, n_checks, gain, weights)
        return replace(self, n_checks=n_checks)
