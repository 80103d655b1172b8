"""The gradient loop that every objective shares, and a solver for small regressions."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

Report = Callable[[int, int, float], None]  # called with (epoch, epochs at most, gain)
_MAX_EPOCHS_REPORTED = 30
_AVERAGED = 0.4  # of the steps


def unreported(epoch: int, epochs: int, gain: float) -> None:
    """A `Report` for work that nobody follows."""


def epoch_of(n_items: int, size: int, generator: torch.Generator) -> tuple[Tensor, ...]:
    """Every item once, in random batches of near-equal size."""
    return torch.randperm(n_items, generator=generator).tensor_split(math.ceil(n_items / size))


def batches(n_items: int, size: int, generator: torch.Generator) -> Iterator[Tensor]:
    while True:
        yield from epoch_of(n_items, size, generator)


def ascend(
    parameters: Sequence[Tensor],
    gain_and_cost: Callable[[], tuple[Tensor, Tensor]],
    steps: int,
    learning_rate: float,
    report: Report,
) -> None:
    """Maximise a gain less a regularising cost with Adam, slowing to a stop in the second half.

    The parameters end at their mean over the last steps, in which the batches' noise cancels.
    """
    # Functional Adam: the optimiser class imports the compiler, which outlasts a small fit.
    means = {parameter: torch.zeros_like(parameter) for parameter in parameters}
    squares = {parameter: torch.zeros_like(parameter) for parameter in parameters}
    counts = {parameter: parameter.new_zeros(()) for parameter in parameters}
    steps_an_epoch = math.ceil(steps / _MAX_EPOCHS_REPORTED)
    recent_gains: list[float] = []
    first_averaged = int(steps * (1 - _AVERAGED))
    averages = {parameter: parameter.detach().clone() for parameter in parameters}
    for step in range(steps):
        with torch.enable_grad():
            gain, cost = gain_and_cost()
            slopes = torch.autograd.grad(cost - gain.sum(), parameters, allow_unused=True)
        used = {p: slope for p, slope in zip(parameters, slopes, strict=True) if slope is not None}
        with torch.no_grad():
            adam(
                params=list(used),
                grads=[slope.contiguous() for slope in used.values()],
                exp_avgs=[means[parameter] for parameter in used],
                exp_avg_sqs=[squares[parameter] for parameter in used],
                max_exp_avg_sqs=[],
                state_steps=[counts[parameter] for parameter in used],
                lr=learning_rate * min(1.0, 2 * (1 - step / steps)),
                beta1=0.9,
                beta2=0.99,
                eps=1e-8,
                weight_decay=0.0,
                fused=True,
                amsgrad=False,
                maximize=False,
            )
            if step >= first_averaged:
                for parameter, average in averages.items():
                    average.lerp_(parameter, 1 / (step - first_averaged + 1))
        recent_gains.append(float(gain.detach().mean()))
        epoch, steps_into_it = divmod(step, steps_an_epoch)
        if not steps_into_it:  # epoch 0 is the gain before training
            report(epoch, (steps - 1) // steps_an_epoch, statistics.fmean(recent_gains))
            recent_gains.clear()
    with torch.no_grad():
        for parameter, average in averages.items():
            parameter.copy_(average)


def likeliest(
    misfit: Callable[[Tensor], Tensor],
    size: int,
    max_steps: int = 15_000,
    other_starts: Sequence[Tensor] = (),
) -> Tensor:
    """The point with the least `misfit`, in nats, under a standard normal prior. For small fits."""
    from scipy.optimize import minimize

    def loss_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            moves = torch.tensor(point, requires_grad=True)
            loss = misfit(moves) + moves.square().sum() / 2
            return float(loss.detach()), torch.autograd.grad(loss, moves)[0].numpy()

    options = {"method": "L-BFGS-B", "tol": 1e-7, "options": {"maxiter": max_steps}}
    starts = [np.zeros(size), *(start.double().numpy() for start in other_starts)]
    found = [minimize(loss_and_slope, start, jac=True, **options) for start in starts]
    return torch.from_numpy(min(found, key=lambda each: each.fun).x)
