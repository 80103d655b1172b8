"""The form in which the parts of a model are stored: JSON, and tensors by name."""

from typing import Any, NamedTuple, TypeVar

from torch import Tensor

Tensors = dict[str, Tensor]
T = TypeVar("T")


class Stored(NamedTuple):
    description: dict[str, Any]
    tensors: Tensors

    def plus(self, other: "Stored") -> "Stored":
        return Stored(self.description | other.description, self.tensors | other.tensors)


def prefixed(prefix: str, tensors: dict[str, T]) -> dict[str, T]:
    return {prefix + name: tensor for name, tensor in tensors.items()}


def unprefixed(prefix: str, tensors: dict[str, T]) -> dict[str, T]:
    """The tensors whose names start with `prefix`, without it."""
    return {name[len(prefix) :]: t for name, t in tensors.items() if name.startswith(prefix)}
