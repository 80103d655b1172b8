"""Networks from features to class logits.

A network holds several heads, one for each fold and penalty, and trains them as one batch. It maps
a `Batch` to (n_heads, n_items, n_classes).
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from crowdgain.models import constants
from crowdgain.models.errors import InputError
from crowdgain.models.features import Batch, Features
from crowdgain.models.kernels import sparse_product
from crowdgain.models.tensors import Stored, Tensors, prefixed
from crowdgain.models.threads import threads_for

_WAVES = 512
_FREQUENCY = 1.2
_SPANNED_COLUMNS = 32  # which have about as many pairs as there are waves
_HIDDEN = 128
_BIAS_SCALE = 0.3
_ITEMS_AT_ONCE = 4096

# "auto", "linear", "mlp", a module, or a function from (n_features, n_classes) to a module.
Architecture = str | nn.Module | Callable[[int, int], nn.Module]


@dataclass(frozen=True)
class Shape:
    kind: str  # auto, linear, mlp or custom
    n_dense: int
    n_sparse: int
    n_curved: int
    n_classes: int
    scale: list[float] | None = None  # the classes' values, if they are ratings
    n_named: int | None = None

    @classmethod
    def of(
        cls, features: Features, n_classes: int, network: Architecture, scale: Tensor | None = None
    ) -> Self:
        kind = network if isinstance(network, str) else "custom"
        values = None if scale is None else scale.tolist()
        return cls(
            kind, *features.widths, features.n_curved, n_classes, values, features.n_named or None
        )

    def smoothing(self) -> Tensor | None:
        """On a scale, logits are multiplied by this. It keeps their slope along the scale, halves
        their curve, and damps the rest, so that an item teaches the ratings near its own too."""
        if self.scale is None:
            return None
        values = torch.tensor(self.scale, dtype=torch.float64)
        values = (values - values.mean()) / values.std()
        basis = torch.linalg.qr(torch.stack([values**power for power in range(3)], 1)).Q.float()
        kept = torch.tensor([0.0, 1.0, 0.5])[: basis.shape[1]] * (self.n_classes / 2) ** 0.5
        return (basis * kept) @ basis.T + constants.ROUGHNESS * torch.eye(self.n_classes)


class Network(nn.Module, ABC):
    """With one head, it is a `TrainedClassifier`."""

    learning_rate: float
    smoothing: Tensor | None

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.register_buffer("smoothing", shape.smoothing(), persistent=False)

    @abstractmethod
    def logits(self, batch: Batch) -> Tensor: ...

    @abstractmethod
    def squared_weights(self) -> Tensor:
        """The size of each head, which the penalty multiplies."""

    @abstractmethod
    def head(self, index: int) -> Tensors:
        """A copy of one head's state on the CPU, which a network of one head can load."""

    def work(self, n_items: int) -> float:
        """About how many multiplications a batch takes. A user's module may take any number."""
        return math.inf

    def forward(self, batch: Batch) -> Tensor:
        logits = self.logits(batch)
        return logits if self.smoothing is None else logits @ self.smoothing

    def trainable(self) -> list[Tensor]:
        return [parameter for parameter in self.parameters() if parameter.requires_grad]

    def predict(self, inputs: Features) -> Tensor:
        batches = torch.arange(len(inputs.rows)).split(_ITEMS_AT_ONCE)
        with threads_for(self.work(len(batches[0]))):
            return torch.cat([self(inputs.batch(items))[0] for items in batches])

    def stored(self) -> Stored:
        shape = {name: value for name, value in vars(self.shape).items() if value is not None}
        return Stored({"shape": shape}, prefixed("network/", self.head(0)))


class _Stacked(Network):
    """Linear or one hidden layer, with the heads side by side in each weight matrix."""

    waves: Tensor
    phases: Tensor

    def __init__(self, shape: Shape, n_heads: int) -> None:
        super().__init__(shape)
        waves, phases = _fourier_basis(shape)
        self.register_buffer("waves", waves)
        self.register_buffer("phases", phases)
        is_mlp = shape.kind == "mlp"
        width = shape.n_classes
        spread = 0.0
        self.learning_rate = 0.25
        if is_mlp:
            width = _HIDDEN
            spread = 0.3
            self.learning_rate = 0.02

        def start(n_rows: int, n_columns: int, spread: float) -> nn.Parameter:
            return nn.Parameter((torch.randn(n_rows, 1, n_columns) * spread).repeat(1, n_heads, 1))

        # A name speaks only for its own class, and all the names share one weight. So they can
        # label classes that have few votes, as far as they forecast the votes on the others.
        self.n_named = 0 if is_mlp else shape.n_named or 0
        self.dense = start(shape.n_dense - self.n_named + len(phases), width, spread)
        self.sparse = start(shape.n_sparse, width, spread / 10)
        self.bias = start(1, width, 0.0)
        self.output = start(width + 1, shape.n_classes, 0.1) if is_mlp else None
        self.names = start(1, 1, 0.0) if self.n_named else None

    def logits(self, batch: Batch) -> Tensor:
        x, by_name = batch.dense.split([self.shape.n_dense - self.n_named, self.n_named], 1)
        if len(self.phases):
            waves = torch.addmm(self.phases, x[:, : self.shape.n_curved], self.waves).cos_()
            x = torch.cat([x, waves.mul_(2 / len(self.phases) ** 0.5)], 1)
        out = x @ self.dense.flatten(1) + _BIAS_SCALE * self.bias.flatten(1)
        if self.shape.n_sparse:
            table = self.sparse.flatten(1)
            out = out + sparse_product(batch.starts, batch.columns, batch.values, table)
        out = out.view(len(x), self.bias.shape[1], -1).transpose(0, 1)
        if self.names is not None:
            of_class = by_name.unflatten(1, (-1, self.shape.n_classes)).sum(1)
            out = out + self.names.transpose(0, 1) * of_class
        if self.output is None:
            return out
        last = self.output.transpose(0, 1)
        return out.relu() @ last[:, :-1] + last[:, -1:]

    def work(self, n_items: int) -> float:
        return n_items * (self.dense.numel() + self.waves.numel()) + self.sparse.numel()

    def squared_weights(self) -> Tensor:
        layers = [
            each for each in (self.dense, self.sparse, self.output, self.names) if each is not None
        ]
        return torch.stack([(layer * layer).sum(0).sum(1) for layer in layers]).sum(0)

    def head(self, index: int) -> Tensors:
        own = {name: weights[:, index, None] for name, weights in self.named_parameters()}
        return _copied({"waves": self.waves, "phases": self.phases, **own})


def _fourier_basis(shape: Shape) -> tuple[Tensor, Tensor]:
    """Random Fourier features: the curves of a Gaussian kernel at the price of a linear fit.

    Many columns have more curves than the waves can span, and those left are noise. So the more
    columns there are, the longer the waves. They are the same for every seed.
    """
    n_waves = _WAVES if shape.kind == "auto" and shape.n_curved else 0
    frequency = _FREQUENCY * (_SPANNED_COLUMNS / max(_SPANNED_COLUMNS, shape.n_curved)) ** 0.5
    generator = torch.Generator().manual_seed(0)
    waves = frequency * torch.randn(shape.n_curved, n_waves, generator=generator)
    return waves, 2 * math.pi * torch.rand(n_waves, generator=generator)


class _Custom(Network):
    """Copies of the user's module, which maps (n_items, n_features) to (n_items, n_classes)."""

    learning_rate = 0.01

    def __init__(self, shape: Shape, n_heads: int, module: nn.Module) -> None:
        super().__init__(shape)
        probe = copy.deepcopy(module).eval()
        width = shape.n_dense + shape.n_sparse
        wanted = f"the network must map {width} features to {shape.n_classes} class logits"
        try:
            returned = probe(torch.zeros(2, width)).shape  # also gives lazy layers their size
        except RuntimeError as error:
            raise InputError(f"{wanted}: {error}") from error
        if returned != (2, shape.n_classes):
            raise InputError(f"{wanted}, but it returned the shape {tuple(returned[1:])}")
        self.copies = nn.ModuleList(copy.deepcopy(probe) for _ in range(n_heads))

    def logits(self, batch: Batch) -> Tensor:
        # Ordinary layers expect columns of unit variance, not rows of unit length.
        x = batch.dense * max(1, self.shape.n_dense) ** 0.5
        if self.shape.n_sparse:
            words = x.new_zeros(len(x), self.shape.n_sparse)
            words[torch.repeat_interleave(batch.starts.diff()), batch.columns] = batch.values
            x = torch.cat([x, words], 1)
        return torch.stack([module(x) for module in self.copies])

    def squared_weights(self) -> Tensor:
        def without_biases(module: nn.Module) -> Tensor:
            return torch.stack([(p * p).sum() * (p.ndim > 1) for p in module.parameters()]).sum()

        return torch.stack([without_biases(module) for module in self.copies])

    def head(self, index: int) -> Tensors:
        return _copied(prefixed("copies.0.", self.copies[index].state_dict()))


def _copied(tensors: Tensors) -> Tensors:
    return {name: tensor.detach().cpu().clone() for name, tensor in tensors.items()}


def build_network(shape: Shape, n_heads: int, architecture: Architecture) -> Network:
    """Every head starts from the same weights, so training it alone gives the same result."""
    if isinstance(architecture, str):
        return _Stacked(shape, n_heads)
    if not isinstance(architecture, nn.Module):
        architecture = architecture(shape.n_dense + shape.n_sparse, shape.n_classes)
    return _Custom(shape, n_heads, architecture)


def linear_network(features: Features, weights: Tensor, bias: Tensor) -> Network:
    """With one output, and these weights of the dense columns and then the sparse ones."""
    shape = Shape("linear", *features.widths, n_curved=0, n_classes=1)
    dense, sparse = weights.view(-1, 1, 1).split(list(features.widths))
    waves, phases = _fourier_basis(shape)
    state = {"dense": dense, "sparse": sparse, "bias": bias.view(1, 1, 1) / _BIAS_SCALE}
    return restore_network(shape, state | {"waves": waves, "phases": phases}, "linear")


def restore_network(shape: Shape, state: Tensors, architecture: Architecture) -> Network:
    """A network of one head with the given weights. The caller's random state is left alone."""
    with torch.random.fork_rng(devices=[]):
        network = build_network(shape, 1, architecture)
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"the saved weights do not fit this network: {cause}") from error
    return network.eval()
