"""What fine-tuning asks of a pretrained encoder."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from crowdgain.models.blocks import rows_of
from crowdgain.models.tensors import Stored, Tensors
from crowdgain.models.threads import threads_for

_READ_AT_ONCE = 8


def are_present(inputs: Sequence[Any]) -> Tensor:
    """A mask. An item whose text is blank, or whose image cannot be read, has None."""
    return torch.tensor([content is not None for content in inputs], dtype=torch.bool)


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
    def size_of(self, content: Any) -> int:
        """Inputs of one size are the quickest to read together."""

    def in_batches(self, inputs: Sequence[Any]) -> Iterator[tuple[Tensor, Tensor]]:
        """The positions and the logits of the inputs that are not None, a few at a time."""
        present = rows_of(are_present(inputs)).tolist()
        present.sort(key=lambda place: self.size_of(inputs[place]))
        for places in filter(len, torch.tensor(present).long().split(_READ_AT_ONCE)):
            with torch.no_grad():
                logits = self([inputs[place] for place in places])
            yield places, logits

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

    def weights(self) -> Tensors:
        return {name: each.detach().cpu().clone() for name, each in self.trainable().items()}

    @torch.no_grad()
    def set_weights(self, weights: Tensors) -> None:
        for name, each in self.trainable().items():
            each.copy_(weights[name])
