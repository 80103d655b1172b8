"""The h_A that is a pretrained encoder itself, with all its layers trained on the gain.

Two copies each learn from half of the items and forecast the other half, so no item's votes count
twice. They start alike and move little, so the mean of their weights has learned from every item.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from crowdgain.models import constants
from crowdgain.models.ascent import ascend, unreported
from crowdgain.models.blocks import rows_of, thinned
from crowdgain.models.classifiers.calibration import calibrated_gain
from crowdgain.models.classifiers.classifier import Candidate, Target
from crowdgain.models.classifiers.tunable import Tunable, are_present
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.tensors import Tensors, prefixed, unprefixed
from crowdgain.models.threads import threads_for

_FOLDS = 2
_BATCH = 24
_BATCHES_SORTED = 10  # together, so that the items of a batch have about one size
_WARM_UP_STEPS = 6
_MAX_EPOCHS = 4
_MIN_CHECK_STEPS = 20
_CHECKS_AN_EPOCH = 2.5
_MAX_CHECK_STEPS = 200
_CHECKED_ITEMS = 320
_MIN_RISE = 0.005  # of the held-out gain, for a check to count as better
_PATIENCE = 2  # checks
_PROBED_ITEMS = 1500
_PROBE_STEPS = 100
_PROBE_LEARNING_RATE = 0.25


@dataclass(frozen=True)
class FineTuning:
    """A `Classifier` that reads the texts or images themselves."""

    inputs: list[Any]  # None for an item that has none
    build: Callable[[], Tunable]

    @property
    def present(self) -> Tensor:
        return are_present(self.inputs)

    def take(self, items: Tensor) -> Self:
        return replace(self, inputs=self.of(items))

    def of(self, items: Tensor) -> list[Any]:
        return [self.inputs[item] for item in items.tolist()]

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
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)  # for the layers that the encoder lacks
            # Never in training mode: so few steps need no dropout, and would spoil batch norms.
            encoder = self.build().to(settings.device).eval()
        pretrained = encoder.weights()
        fold_of = target.problem.folds(_FOLDS)
        folds = []
        for number in range(_FOLDS):
            name = f"{stage}/fold{number + 1}"
            fold = _Fold(name, self, encoder, target, fold_of == number, settings.seed, observer)
            encoder.set_weights(pretrained)
            folds.append(observer.once(name, partial(_trained, fold)))
        weights = [unprefixed("weights/", fold) for fold in folds]
        encoder.set_weights(
            {name: torch.stack([w[name] for w in weights]).mean(0) for name in pretrained}
        )
        held_out = torch.stack([fold["held_out"] for fold in folds]).sum(0)
        return [Candidate(0.0, held_out, lambda: encoder)]


def _steps_between_checks(n_items: int) -> int:
    wanted = n_items / _BATCH / _CHECKS_AN_EPOCH
    whole = _BATCHES_SORTED * round(wanted / _BATCHES_SORTED)
    return min(_MAX_CHECK_STEPS, max(_MIN_CHECK_STEPS, whole))


def _trained(fold: "_Fold", _: object) -> Tensors:
    """The weights, and the forecasts of the held-out items with zeros for the others."""
    fold.train()
    return prefixed("weights/", fold.encoder.weights()) | {"held_out": fold.held_out_forecasts()}


@dataclass(frozen=True)
class _Fold:
    stage: str
    items: FineTuning
    encoder: Tunable
    target: Target
    is_held_out: Tensor
    seed: int
    observer: Observer

    @property
    def _steps(self) -> str:
        """The stage under which an unfinished fold is kept."""
        return f"{self.stage}/steps"

    def train(self) -> None:
        """Until the gain on held-out votes stops rising. The best weights are kept."""
        encoder = self.encoder
        counts_for = self.target.counts_for * self.items.present
        seen = rows_of(counts_for * ~self.is_held_out)
        unseen = rows_of(counts_for * self.is_held_out)
        if not (len(seen) and len(unseen)):
            nn.init.zeros_(encoder.head.weight)
            return
        checked = thinned(unseen, len(unseen), _CHECKED_ITEMS)
        n_steps = _steps_between_checks(len(seen))
        max_checks = math.ceil(_MAX_EPOCHS * len(seen) / _BATCH / n_steps)
        optimiser = torch.optim.AdamW(encoder.trainable().values())
        progress = self._resumed(optimiser)
        if progress is None:
            self._fit_head(thinned(seen, len(seen), _PROBED_ITEMS // _FOLDS))
            progress = _Progress(0, 0, self._gain(checked), encoder.weights())
            self.observer.epoch(self._steps, 0, max_checks, progress.best_gain)
        while progress.n_checks < min(max_checks, progress.best_check + _PATIENCE):
            first = progress.n_checks * n_steps
            mean_weights = self._ascend(optimiser, seen, range(first, first + n_steps))
            last_weights = encoder.weights()
            encoder.set_weights(mean_weights)
            gain = self._gain(checked)
            encoder.set_weights(last_weights)
            progress = progress.after(gain, mean_weights)
            self.observer.epoch(self._steps, progress.n_checks, max_checks, gain)
            self._keep(optimiser, progress)
        encoder.set_weights(progress.best_weights)

    def held_out_forecasts(self) -> Tensor:
        items = rows_of(self.is_held_out & self.items.present)
        held_out = torch.zeros(len(self.is_held_out), len(self.target.offset))
        held_out[items] = self.target.forecast(self._logits(items, "forecasting"))
        return held_out

    def _logits(self, items: Tensor, doing: str) -> Tensor:
        logits = torch.zeros(len(items), len(self.target.offset))
        n_done = 0
        for places, of_batch in self.encoder.in_batches(self.items.of(items)):
            logits[places] = of_batch
            n_done += len(places)
            self.observer.advance(f"{self.stage}, {doing}", n_done, len(items))
        return logits

    def _gain(self, items: Tensor) -> float:
        forecast = self.target.forecast(self._logits(items, "checking"))
        return calibrated_gain(forecast, self.target.take(items))

    def _fit_head(self, items: Tensor) -> None:
        """On the frozen encoder. A random head would first undo what the encoder knows."""
        head = self.encoder.head
        vectors = self._vectors(items)
        centre = vectors.mean(0)
        scale = (vectors - centre).square().sum(1).mean().sqrt().clamp_min(1e-9)
        scaled = (vectors - centre) / scale
        weight = torch.zeros(head.weight.shape, requires_grad=True)
        bias = torch.zeros(head.bias.shape, requires_grad=True)
        target = self.target.take(items)
        penalty = constants.HEAD_PENALTY / 2 / len(items) * target.penalty_scale

        def gain_and_cost() -> tuple[Tensor, Tensor]:
            forecast = target.forecast(scaled @ weight.T + bias)
            gain = target.gain(forecast, torch.arange(len(items)), target.counts_for)
            return gain, penalty * weight.square().sum()

        ascend([weight, bias], gain_and_cost, _PROBE_STEPS, _PROBE_LEARNING_RATE, unreported)
        with torch.no_grad():
            head.weight.copy_(weight / scale)
            head.bias.copy_(bias - weight @ centre / scale)

    def _vectors(self, items: Tensor) -> Tensor:
        """What the head is given. Architectures differ in how they make it, so it is overheard."""
        vectors = torch.zeros(len(items), self.encoder.head.in_features)
        given: list[Tensor] = []
        n_done = 0
        with self.encoder.head.register_forward_pre_hook(lambda _, inputs: given.extend(inputs)):
            for places, _ in self.encoder.in_batches(self.items.of(items)):
                vector = given.pop()
                vectors[places] = (vector if vector.ndim == 2 else vector[:, -1]).float().cpu()
                n_done += len(places)
                self.observer.advance(f"{self.stage}, starting", n_done, len(items))
        return vectors

    def _ascend(self, optimiser: torch.optim.Optimizer, seen: Tensor, steps: range) -> Tensors:
        """The result is the mean of the weights over these steps, in which their noise cancels."""
        mean = self.encoder.weights()
        trainable = self.encoder.trainable()
        learning_rate = self.encoder.learning_rate
        for step, items in enumerate(self._batches(seen, steps), steps.start + 1):
            optimiser.param_groups[0]["lr"] = learning_rate * min(1.0, step / _WARM_UP_STEPS)
            with torch.enable_grad():
                forecast = self.target.forecast(self.encoder(self.items.of(items)))
                (-self.target.gain(forecast, items, torch.ones(len(items)))).backward()
            nn.utils.clip_grad_norm_(trainable.values(), 1.0)
            optimiser.step()
            optimiser.zero_grad()
            n_done = step - steps.start
            for name, weights in trainable.items():
                mean[name].lerp_(weights.detach().cpu(), 1 / n_done)
            self.observer.advance(f"{self.stage}, training", n_done, len(steps))
        return mean

    def _batches(self, seen: Tensor, steps: range) -> Iterator[Tensor]:
        """Those up to the next check, drawn by the items' weights. A resumed fit draws the same."""
        generator = torch.Generator().manual_seed(self.seed * 2**20 + steps.start)
        weights = self.target.counts_for[seen]
        for _ in range(len(steps) // _BATCHES_SORTED):
            drawn = seen[weights.multinomial(_BATCHES_SORTED * _BATCH, True, generator=generator)]
            sizes = torch.tensor([self.encoder.size_of(each) for each in self.items.of(drawn)])
            batches = drawn[sizes.argsort(stable=True)].view(_BATCHES_SORTED, _BATCH)
            yield from batches[torch.randperm(_BATCHES_SORTED, generator=generator)]

    def _keep(self, optimiser: torch.optim.Optimizer, progress: "_Progress") -> None:
        counts = [progress.n_checks, progress.best_check, progress.best_gain]
        kept = {"progress": torch.tensor(counts, dtype=torch.float64)}
        kept |= prefixed("best/", progress.best_weights) | prefixed("last/", self.encoder.weights())
        for name, weights in self.encoder.trainable().items():
            state = optimiser.state.get(weights, {})
            kept |= prefixed(f"optimiser/{name}/", {key: t.cpu() for key, t in state.items()})
        self.observer.keep(self._steps, kept)

    def _resumed(self, optimiser: torch.optim.Optimizer) -> "_Progress | None":
        kept = self.observer.recall(self._steps)
        if kept is None:
            return None
        self.encoder.set_weights(unprefixed("last/", kept))
        states = (unprefixed(f"optimiser/{name}/", kept) for name in self.encoder.trainable())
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
