"""The paper's Table 1: one row an f-divergence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from crowdgain.models.errors import InputError

OfRatio = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Divergence:
    """`reward` is f'(K) and `penalty` is f*(f'(K)), for the agreement K of two forecasts."""

    f: OfRatio
    reward: OfRatio
    penalty: OfRatio
    # (c0, c1, c2) where the penalty is c0 + c1 K + c2 K², which needs no table of pairs.
    polynomial: tuple[float, float, float] | None = None
    # What to train on, where the reward has no gradient.
    stand_in: Divergence | None = None


def _smooth_sign(k: Tensor) -> Tensor:
    return (k - 1) / ((k - 1) ** 2 + 1).sqrt()


# f(t) = sqrt((t - 1)² + 1) - 1 is a rounded |t - 1|. Being a strictly convex f of its own, it is
# still maximised by the Bayes posteriors, which a squashed sign on both terms would not be.
_SMOOTH_TVD = Divergence(
    f=lambda t: ((t - 1) ** 2 + 1).sqrt() - 1,
    reward=_smooth_sign,
    penalty=lambda k: k * _smooth_sign(k) - ((k - 1) ** 2 + 1).sqrt() + 1,
)


def _sign(k: Tensor) -> Tensor:
    return torch.where((k - 1).abs() < 1e-12, 0.0, (k - 1).sign())  # rounding is no agreement


DIVERGENCES = {
    "kl": Divergence(lambda t: torch.xlogy(t, t), lambda k: 1 + k.log(), lambda k: k, (0, 1, 0)),
    "reverse-kl": Divergence(lambda t: -t.log(), lambda k: -1 / k, lambda k: k.log() - 1),
    "pearson": Divergence(
        lambda t: (t - 1) ** 2, lambda k: 2 * (k - 1), lambda k: k**2 - 1, (-1, 0, 1)
    ),
    "hellinger": Divergence(
        lambda t: (t.sqrt() - 1) ** 2, lambda k: 1 - k.rsqrt(), lambda k: k.sqrt() - 1
    ),
    "tvd": Divergence(lambda t: (t - 1).abs(), _sign, _sign, stand_in=_SMOOTH_TVD),
}


def divergence_named(name: str) -> Divergence:
    """Look up a divergence; `mig-kl`, `KL` and `reverse_kl` are understood too."""
    key = name.lower().replace("_", "-").removeprefix("mig-")
    if key not in DIVERGENCES:
        raise InputError(f"unknown divergence {name!r}: choose from {', '.join(DIVERGENCES)}")
    return DIVERGENCES[key]
