"""The f-mutual information gain MIG^f between two views' forecasts."""

from __future__ import annotations

import torch
from torch import Tensor

from crowdgain.models.objectives.divergences import Divergence

_PAIRS_AT_ONCE = 2**22


def agreement(a: Tensor, b: Tensor, prior: Tensor) -> Tensor:
    """K = sum_y a[y] b[y] / p[y], row by row."""
    return (a * b / prior).sum(-1)


def mig_gain(
    a: Tensor,
    b: Tensor,
    prior: Tensor,
    divergence: Divergence,
    in_a: Tensor | None = None,
    in_b: Tensor | None = None,
    partners: int | None = None,
) -> Tensor:
    """The mean reward over shared items less the mean penalty over pairs of distinct items.

    `a` and `b` are aligned (..., items, classes) forecasts; leading axes are separate models.
    `in_a` and `in_b` are 0/1 masks of the items that each view has, the paper's L_A and L_B.
    With `partners`, a penalty that has no closed form pairs each item with only that many
    others, which is unbiased when the items come in random order.
    """
    in_a = a.new_ones(a.shape[-2]) if in_a is None else in_a
    in_b = b.new_ones(b.shape[-2]) if in_b is None else in_b
    shared = in_a * in_b
    same = agreement(a, b, prior).masked_fill(shared == 0, 1.0)
    reward = (divergence.reward(same) * shared).sum(-1) / shared.sum(-1).clamp_min(1)
    b = b / prior
    if divergence.polynomial is not None:
        total = _polynomial_sum(a, b, in_a, in_b, divergence.polynomial)
        total = total - (divergence.penalty(same) * shared).sum(-1)
        pairs = in_a.sum(-1) * in_b.sum(-1) - shared.sum(-1)
    elif partners is not None and partners < a.shape[-2] - 1:
        total, pairs = _shifted_sum(a, b, in_a, in_b, divergence, partners)
    else:
        total, pairs = _blocked_sum(a, b, in_a, in_b, divergence)
    return reward - total / pairs.clamp_min(1)


def _polynomial_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, terms: tuple[float, float, float]
) -> Tensor:
    a, b = a * in_a[..., None], b * in_b[..., None]
    total = terms[0] * in_a.sum(-1) * in_b.sum(-1) + terms[1] * (a.sum(-2) * b.sum(-2)).sum(-1)
    if terms[2]:
        total = total + terms[2] * ((a.mT @ a) * (b.mT @ b)).sum((-1, -2))
    return total


def _masked_penalty(k: Tensor, mask: Tensor, divergence: Divergence) -> tuple[Tensor, Tensor]:
    penalties = divergence.penalty(torch.where(mask > 0, k, 1.0)) * mask
    return penalties.sum((-1, -2)), mask.sum((-1, -2))


def _shifted_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, divergence: Divergence, partners: int
) -> tuple[Tensor, Tensor]:
    n = a.shape[-2]
    others = (torch.arange(n)[:, None] + torch.arange(1, partners + 1)).to(a.device) % n
    k = torch.einsum(
        "...ik,...ijk->...ij", a, b.index_select(-2, others.flatten()).unflatten(-2, others.shape)
    )
    return _masked_penalty(k, in_a[..., None] * in_b[..., others], divergence)


def _blocked_sum(
    a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, divergence: Divergence
) -> tuple[Tensor, Tensor]:
    n = a.shape[-2]
    total = pairs = a.new_zeros(())
    everyone = torch.arange(n, device=a.device)
    for rows in everyone.split(max(1, _PAIRS_AT_ONCE // n)):
        mask = in_a[..., rows, None] * in_b[..., None, :] * (rows[:, None] != everyone)
        block, count = _masked_penalty(a[..., rows, :] @ b.mT, mask, divergence)
        total, pairs = total + block, pairs + count
    return total, pairs
