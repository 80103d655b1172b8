"""The gradient steps that fine-tune an encoder: first its last layer alone, and then all of it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_swa_multi_avg_fn

from crowdgain.models.ascent import ascend, unreported
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.devices import needs_float16
from crowdgain.models.settings import Observer
from crowdgain.models.tensors import Tensors

BATCH = 24
BATCHES_SORTED = 10  # together, so that the items of a batch have about one length
_MAX_TRAINED_TOKENS = 4096  # whose activations are kept at once
_WARM_UP_STEPS = 6
_PROBE_STEPS = 100
_PROBE_LEARNING_RATE = 0.25

Gain = Callable[[Tensor, Tensor], Tensor]  # from some items' logits and their numbers


@dataclass(frozen=True)
class Tuner:
    stage: str
    encoder: Tunable
    inputs: list[Any]  # of all the job's items
    seed: int
    observer: Observer
    learning_rate_factor: float = 1.0  # on the encoder's own

    def new_optimiser(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.encoder.trainable().values(), fused=True)

    def logits(self, items: Tensor, doing: str) -> Tensor:
        logits = torch.zeros(len(items), self.encoder.head.out_features)
        for places, of_batch in self._read(items, doing):
            logits[places] = of_batch
        return logits

    def fit_head(self, items: Tensor, gain: Callable[[Tensor], Tensor], penalty: float) -> None:
        """On the frozen encoder. A random head would first undo what the encoder knows.

        `gain` takes the logits of all these items.
        """
        head = self.encoder.head
        vectors = self._vectors(items)
        centre = vectors.mean(0)
        scale = (vectors - centre).square().sum(1).mean().sqrt().clamp_min(1e-9)
        scaled = (vectors - centre) / scale
        weight = torch.zeros(head.weight.shape, requires_grad=True)
        bias = torch.zeros(head.bias.shape, requires_grad=True)

        def gain_and_cost() -> tuple[Tensor, Tensor]:
            return gain(scaled @ weight.T + bias), penalty / 2 / len(items) * weight.square().sum()

        ascend([weight, bias], gain_and_cost, _PROBE_STEPS, _PROBE_LEARNING_RATE, unreported)
        with torch.no_grad():
            head.weight.copy_(weight / scale)
            head.bias.copy_(bias - weight @ centre / scale)

    def ascend(
        self, optimiser: torch.optim.Optimizer, gain: Gain, counts_for: Tensor, steps: range
    ) -> Tensors:
        """The result is the mean of the weights over these steps, in which their noise cancels.

        Items are drawn by what each `counts_for`, which is 0 for one that is held out.
        """
        encoder = self.encoder
        mean = encoder.weights()
        trainable = list(encoder.trainable().values())
        learning_rate = self.learning_rate_factor * encoder.learning_rate
        update_mean = get_swa_multi_avg_fn()
        scaler = torch.GradScaler(init_scale=2**10, enabled=needs_float16(encoder.device))
        for n_done, parts in enumerate(self._batches(counts_for, steps)):
            warm_up = min(1.0, (steps[n_done] + 1) / _WARM_UP_STEPS)
            optimiser.param_groups[0]["lr"] = learning_rate * warm_up
            for part in parts:
                with torch.enable_grad():
                    loss = -gain(encoder(self._of(part)), part) * len(part) / BATCH
                    scaler.scale(loss.to(encoder.device)).backward()
            scaler.unscale_(optimiser)
            nn.utils.clip_grad_norm_(trainable, 1.0)
            scaler.step(optimiser)
            scaler.update()
            optimiser.zero_grad()
            update_mean(list(mean.values()), trainable, n_done)
            self.observer.advance(f"{self.stage}, training", n_done + 1, len(steps))
        return mean

    def _batches(self, counts_for: Tensor, steps: range) -> Iterator[Sequence[Tensor]]:
        """Each in parts whose gradients add up, so that long texts take bounded memory.

        A resumed fit draws the same.
        """
        generator = torch.Generator().manual_seed(self.seed * 2**20 + steps.start)
        for _ in range(len(steps) // BATCHES_SORTED):
            drawn = counts_for.multinomial(BATCHES_SORTED * BATCH, True, generator=generator)
            lengths = torch.tensor(self.encoder.n_tokens(self._of(drawn)))
            batches = lengths.argsort(stable=True).view(BATCHES_SORTED, BATCH)
            for batch in batches[torch.randperm(BATCHES_SORTED, generator=generator)]:
                n_parts = math.ceil(BATCH * int(lengths[batch].max()) / _MAX_TRAINED_TOKENS)
                yield drawn[batch].tensor_split(min(max(1, n_parts), BATCH // 2))  # MIG needs pairs

    def _vectors(self, items: Tensor) -> Tensor:
        """What the head is given. Architectures differ in how they make it, so it is overheard."""
        vectors = torch.zeros(len(items), self.encoder.head.in_features)
        given: list[Tensor] = []
        with self.encoder.head.register_forward_pre_hook(lambda _, inputs: given.extend(inputs)):
            for places, _ in self._read(items, "starting"):
                vector = given.pop()
                vectors[places] = (vector if vector.ndim == 2 else vector[:, -1]).float().cpu()
        return vectors

    def _read(self, items: Tensor, doing: str) -> Iterator[tuple[Tensor, Tensor]]:
        n_done = 0
        for places, logits in self.encoder.in_batches(self._of(items)):
            yield places, logits
            n_done += len(places)
            self.observer.advance(f"{self.stage}, {doing}", n_done, len(items))

    def _of(self, items: Tensor) -> list[Any]:
        return [self.inputs[item] for item in items.tolist()]
