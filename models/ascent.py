"""The gradient loop that every objective shares, and a solver for small regressions."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

# Called with (epoch, epochs at most, gain).
Report = Callable[[int, int, float], None]
_MOST_EPOCHS_REPORTED = 30


def unreported(epoch: int, epochs: int, gain: float) -> None:
    """A `Report` for work that nobody follows."""


def batches(n: int, size: int, generator: torch.Generator) -> Iterator[Tensor]:
    """Endless random batches of near-equal size that cover every item once an epoch."""
    while True:
        yield from torch.randperm(n, generator=generator).tensor_split(math.ceil(n / size))


def ascend(
    parameters: Sequence[Tensor],
    gain_and_cost: Callable[[], tuple[Tensor, Tensor]],
    steps: int,
    rate: float,
    report: Report,
) -> None:
    """Maximise a gain less a regularising cost with Adam, slowing to a stop in the second half."""
    # Functional Adam: the optimiser class imports the compiler, which outlasts a small fit.
    state = {p: (torch.zeros_like(p), torch.zeros_like(p), p.new_zeros(())) for p in parameters}
    every = math.ceil(steps / _MOST_EPOCHS_REPORTED)
    recent: list[float] = []
    for step in range(steps):
        gain, cost = gain_and_cost()
        found = torch.autograd.grad(cost - gain.sum(), parameters, allow_unused=True)
        used = [
            (p, g.contiguous()) for p, g in zip(parameters, found, strict=True) if g is not None
        ]
        means, squares, counts = map(list, zip(*(state[p] for p, _ in used), strict=True))
        with torch.no_grad():
            adam(
                [p for p, _ in used], [g for _, g in used], means, squares, [], counts,
                fused=True, amsgrad=False, beta1=0.9, beta2=0.99, eps=1e-8, weight_decay=0.0,
                lr=rate * min(1.0, 2 * (1 - step / steps)), maximize=False,
            )  # fmt: skip
        recent.append(float(gain.detach().mean()))
        if step % every == 0:  # epoch 0 is the gain before training
            report(step // every, (steps - 1) // every, statistics.fmean(recent))
            recent.clear()


def likeliest(misfit: Callable[[Tensor], Tensor], size: int, most_steps: int = 15_000) -> Tensor:
    """The point with the least `misfit`, in nats, under a standard normal prior. For small fits."""
    from scipy.optimize import minimize

    def loss_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            moves = torch.tensor(point, requires_grad=True)
            loss = misfit(moves) + moves.square().sum() / 2
            return float(loss.detach()), torch.autograd.grad(loss, moves)[0].numpy()

    options = {"method": "L-BFGS-B", "tol": 1e-7, "options": {"maxiter": most_steps}}
    return torch.from_numpy(minimize(loss_and_slope, np.zeros(size), jac=True, **options).x)
