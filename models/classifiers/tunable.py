"""What fine-tuning asks of a pretrained encoder."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from crowdgain.models.blocks import rows_of
from crowdgain.models.devices import tokens_at_once
from crowdgain.models.tensors import Stored, Tensors
from crowdgain.models.threads import threads_for


def are_present(inputs: Sequence[Any]) -> Tensor:
    """A mask. An item whose text is blank, or whose image cannot be read, has None."""
    return torch.tensor([content is not None for content in inputs], dtype=torch.bool)


def batches_by_length(n_tokens: Sequence[int], max_tokens: int) -> Iterator[list[int]]:
    """The positions of many short inputs or a few long ones, so that little is padding."""
    order = np.argsort(-np.array(n_tokens, int), kind="stable")
    while len(order):
        size = max(1, max_tokens // max(1, n_tokens[order[0]]))
        yield order[:size].tolist()
        order = order[size:]


class Tunable(nn.Module, ABC):
    """A pretrained encoder whose last layer gives the logits. It is a `TrainedClassifier`."""

    @property
    @abstractmethod
    def head(self) -> nn.Linear:
        """That last layer."""

    @property
    @abstractmethod
    def learning_rate(self) -> float:
        """The learning rate that it bears without forgetting what it knows."""

    @abstractmethod
    def forward(self, inputs: Sequence[Any]) -> Tensor:
        """The logits of some texts or images, on the CPU."""

    @abstractmethod
    def n_tokens(self, inputs: Sequence[Any]) -> list[int]:
        """How many it reads of each input, which sets the time and the memory."""

    @property
    def device(self) -> torch.device:
        return self.head.weight.device

    def in_batches(self, inputs: Sequence[Any]) -> Iterator[tuple[Tensor, Tensor]]:
        """The positions and the logits of the inputs that are not None, a few at a time."""
        present = rows_of(are_present(inputs))
        lengths = self.n_tokens([content for content in inputs if content is not None])
        for batch in batches_by_length(lengths, tokens_at_once(self.device)):
            with torch.no_grad():
                logits = self([inputs[place] for place in present[batch].tolist()])
            yield present[batch], logits

    @threads_for(math.inf)
    def predict(self, inputs: Sequence[Any]) -> Tensor:
        """An input that is None gets zeros."""
        logits = torch.zeros(len(inputs), self.head.out_features)
        for places, of_batch in self.in_batches(inputs):
            logits[places] = of_batch
        return logits

    def stored(self) -> Stored:
        return Stored({"fine_tuned": True}, {})  # its weights have a folder of their own

    def trainable(self) -> dict[str, nn.Parameter]:
        return {name: weights for name, weights in self.named_parameters() if weights.requires_grad}

    def weights(self, device: str | None = None) -> Tensors:
        """A copy, on its own device unless another is named."""
        return {name: w.detach().to(device, copy=True) for name, w in self.trainable().items()}

    @torch.no_grad()
    def set_weights(self, weights: Tensors) -> None:
        for name, each in self.trainable().items():
            each.copy_(weights[name])
